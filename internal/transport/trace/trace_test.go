package trace

import (
	"strings"
	"testing"
	"unicode/utf8"
)

const (
	sip  = "REGISTER sip:example.org SIP/2.0\r\n"
	http = "HTTP/1.1 200 OK\r\n"
	xml  = http + "Content-Type: application/xml\r\n\r\n"
)

// In each case, what stands between « and » is a secret, and the rest must stay.
var cases = map[string]string{
	"bearer":         "GET /doc HTTP/1.1\r\nauthorization:  bearer «abc.def»\r\nAccept: */*\r\n\r\n",
	"basic":          "POST /token HTTP/1.1\r\nAuthorization: Basic «YTpi»\r\n\r\n",
	"cookies":        http + "Set-Cookie: «id=1; Secure»\r\nCookie: «a=b»\r\n\r\n",
	"digest":         sip + `Authorization: Digest username="engine1",response="«6629fae4»", auts="«q83v»", nonce="n1"` + "\r\n\r\n",
	"digest-bare":    sip + "Proxy-Authorization: Digest response=«6629fae4», qop=auth\r\n\r\n",
	"digest-empty":   sip + `Authorization: Digest response="", nonce=""` + "\r\n\r\n",
	"aka-keys":       sip + `WWW-Authenticate: Digest realm="r", ck="«00ff»", ik="«ff00»"` + "\r\nAuthentication-Info: rspauth=\"«12»\"\r\n\r\n",
	"code":           http + "Location: http://3gpp.mcptt/cb?code=«Splx»&state=s1\r\n\r\n<a href=\"/cb?state=s1&amp;code=«Splx»\">Found</a>",
	"login-form":     "POST /login HTTP/1.1\r\nContent-Type: application/x-www-form-urlencoded\r\n\r\nj_user=«engine1»&pf.pass=«hunter2»&client_id=c1&«stray»",
	"login-page":     http + "\r\n<input type=hidden name=csrf value=«\"a b\"»><INPUT name=p\nvalue=«x»>",
	"token-response": http + "\r\n" + `{"access_token":"«a\"b»","refresh_token" : "«r»","id_token":"«i»","expires_in":60}`,
	"token-error":    http + "\r\n" + `{"error":"invalid_grant","error_description":"«no token r»"}`,
	"jwt":            http + "\r\nrefused «eyJhbGciOiJFUzI1NiJ9.e30.c2ln».",
	"access-token":   xml + `<m:mcptt-access-token type="Normal">«<m:mcpttString>opaque</m:mcpttString>»</m:mcptt-access-token><id>1</id>`,
	"cut-short":      xml + "<mcptt-access-token>«<mcpttString>opaq»",
	"empty-element":  xml + `<mcptt-access-token type="Normal"/><key/><keys>1</keys>`,
	"key-set":        xml + "<UserDecryptKey a=\"b\">«04\nAB»</UserDecryptKey><UserSigningKeySSK>«CD»</UserSigningKeySSK><UserPubTokenPVT>04</UserPubTokenPVT>",
	"new-trk":        xml + "<NewTransportKey>«AB»</NewTransportKey><NewIntegrityKey>«CD»</NewIntegrityKey>",
	"psk":            xml + "<key>«psk»</key><x509>«p12»</x509>",
	"gktp":           xml + `<GMK-GKTPs><GKTP id="1">«011A05»</GKTP></GMK-GKTPs>`,
	"gktp-patch":     xml + `<replace sel="*/GKTP/text()">«011A` + strings.Repeat("0F", 200) + "»</replace>",
	"sdp-in-uri":     xml + `<entry uri="sip:medic2@example.org?body=v%3D0%0D%0Aa%3Dkey-mgmt%3A«mikey%20ARoF%2B»%0D%0Aa%3Dice-pwd%3A«pw»%0D%0Aa%3Dsendrecv"/>`,
	"sdp":            sip + "c: application/sdp\r\n\r\nv=0\r\na=key-mgmt:mikey «ARoF»\r\na=ice-pwd:«pw»\r\na=crypto:1 S inline:«a2V5|2^20»\r\na=sendrecv\r\n",
}

func TestSecurity(t *testing.T) {
	t.Run("traces-hold-no-secret", func(t *testing.T) {
		for name, marked := range cases {
			want := marked
			for strings.Contains(want, "«") {
				before, rest, _ := strings.Cut(want, "«")
				_, after, _ := strings.Cut(rest, "»")
				want = before + "[redacted]" + after
			}
			if got := Redact(unmarked(marked)); got != want {
				t.Errorf("%s:\n got %q\nwant %q", name, got, want)
			}
		}
	})
}

func unmarked(s string) []byte { return []byte(strings.NewReplacer("«", "", "»", "").Replace(s)) }

func TestLayout(t *testing.T) {
	const mixed = sip + "Content-Type: multipart/mixed; boundary=\"b 1\"\r\n\r\n"
	for name, c := range map[string][2]string{
		"multipart": {
			mixed + "--b 1\r\nContent-Type: application/mikey\r\n\r\n\x01\x1a\r\n\r\nkey\r\n--b 1\r\nContent-Type: text/plain\r\n\r\nhello\r\n--b 1--\r\n",
			mixed + "--b 1\r\nContent-Type: application/mikey\r\n\r\n[redacted: MIKEY message, 9 bytes]\r\n--b 1\r\nContent-Type: text/plain\r\n\r\nhello\r\n--b 1--\r\n",
		},
		"folded":  {sip + "Authorization: Bearer\r\n abc\r\n\r\n", sip + "Authorization: Bearer [redacted]\r\n\r\n"},
		"utf-16":  {xml + "<\x00k\x00e\x00y\x00>\x00", xml + "[binary, 10 bytes]"},
		"escapes": {sip + "Subject: \x1b[2J\xff\u202eé", sip + "Subject: \ufffd[2J\ufffd\ufffdé"},
	} {
		if got := Redact([]byte(c[0])); got != c[1] {
			t.Errorf("%s:\n got %q\nwant %q", name, got, c[1])
		}
	}
}

func FuzzRedact(f *testing.F) {
	for _, marked := range cases {
		f.Add(unmarked(marked))
	}
	f.Add([]byte(sip + "c: multipart/mixed;boundary=b\r\n\r\n--b\r\nc: multipart/mixed;boundary=c\r\n\r\n--c\r\n\r\n\x00--c--\r\n--b--"))
	f.Fuzz(func(t *testing.T, message []byte) {
		got := Redact(message)
		if !utf8.ValidString(got) || binary(got) || len(got) > 20*len(message) {
			t.Errorf("%q", got)
		}
	})
}
