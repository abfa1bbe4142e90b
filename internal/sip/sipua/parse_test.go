package sipua_test

import (
	"fmt"
	"reflect"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

const awkward = "NOTIFY sip:a@[2001:db8::1]:5060;gr=urn:uuid:1;X SIP/2.0\r\n" +
	"v: SIP / 2.0 / UDP  host:5 ;branch=z9hG4bK1 , SIP/2.0/TCP b\r\n" +
	"f: \"Engine \\\"1\\\", <north>\" <sip:e@example.org;user=phone>\r\n ;tag=a\r\n" +
	"TO:sip:b@example.org;tag=b\r\nI: x\r\ncseq:  7   NOTIFY\r\nO: Presence;id=1\r\n" +
	"m: <sip:a;lr>;+sip.instance=\"<urn:gsma:imei:1;a,b>\";q=1, <sip:b?x=1,2>\r\n" +
	"c: Text/Plain; charset=utf-8\r\nl: 2\r\n\r\nhi and more"

func TestParse(t *testing.T) {
	m, err := sipua.Parse([]byte(awkward))
	equal(t, err, nil)
	equal(t, m.URI, "sip:a@[2001:db8::1]:5060;gr=urn:uuid:1;X")
	sentBy, via := m.Via()
	equal(t, sentBy+" "+via.Get("branch"), "host:5 z9hG4bK1")
	equal(t, m.From().Name, `Engine "1", <north>`)
	equal(t, m.From().URI+" "+m.From().Params.Get("TAG"), "sip:e@example.org;user=phone a")
	equal(t, m.To().String(), "<sip:b@example.org>;tag=b")
	equal(t, fmt.Sprint(m.CSeq()), "7NOTIFY")
	equal(t, m.CallID()+m.Event(), "xpresence")
	contacts := m.Header.Addresses("Contact")
	equal(t, len(contacts), 2)
	equal(t, contacts[0].Params.Get("+sip.instance"), "<urn:gsma:imei:1;a,b>")
	equal(t, contacts[1].URI, "sip:b?x=1,2")
	equal(t, string(m.Body.Data("text/plain")), "hi")

	for _, bad := range []string{"", "hello\r\n\r\n", "SIP/2.0 99 Low\r\n\r\n", "A sip:a SIP/2.0\r\nB: c\nD: e\r\n\r\n", "A sip:a SIP/2.0\r\nl: 9\r\n\r\nshort"} {
		if _, err := sipua.Parse([]byte(bad)); err == nil {
			t.Errorf("%q parsed", bad)
		}
	}
}

func TestValues(t *testing.T) {
	d, ok := sipua.ParseSeconds("99999999999999999999999")
	equal(t, ok && d == sipua.MaxExpires, true)
	equal(t, sipua.Seconds(d), "4294967295")
	equal(t, sipua.Seconds(time.Millisecond), "1")
	equal(t, sipua.Address{Name: `a"b`, URI: "sip:x>;y"}.String(), `"a\"b" <sip:x%3E;y>`)

	u, err := sipua.ParseURI("SIP:Fire@Example.org:5060;session=chat?body=a%40b&Priv-Answer-Mode=Auto")
	equal(t, err, nil)
	equal(t, u.Scheme+u.User+u.Host+u.Params.Get("session"), "sipFireexample.org:5060chat")
	equal(t, sipua.SameURI("sip:a?b@example.org", "sip:a?c@other.example.org"), false)
	equal(t, sipua.SameURI("sip:a@EXAMPLE.org;x", "sip:a@example.org"), true)
	equal(t, sipua.SameURI("sip:A@example.org", "sip:a@example.org"), false)

	h := sipua.Header{{"k", "a"}, {"X", "1"}, {"Supported", "b"}}
	h.Set("supported", "c")
	equal(t, fmt.Sprint(h), "[{supported c} {X 1}]")
}

func TestParseMechanisms(t *testing.T) {
	const ports = ";spi-c=4294967295;spi-s=22;port-c=33;port-s=44"
	got := sipua.ParseMechanisms([]string{
		"ipsec-3gpp; q=0.1; alg=hmac-sha-1-96" + ports,
		"ipsec-3gpp;q=0.9;alg=hmac-md5-96" + ports,
		"ipsec-3gpp;q=0.9;alg=hmac-sha-1-96;mod=tun" + ports,
		"ipsec-3gpp;q=0.9;alg=hmac-sha-1-96;spi-c=1;spi-s=2;port-c=3",
		"tls;q=1",
		"IPSEC-3GPP;q=0.5;alg=hmac-sha-1-96;ealg=aes-cbc" + ports,
	})
	equal(t, fmt.Sprint(got), "[ipsec-3gpp;q=0.5;alg=hmac-sha-1-96;prot=esp;mod=trans;ealg=aes-cbc"+ports+
		" ipsec-3gpp;q=0.1;alg=hmac-sha-1-96;prot=esp;mod=trans;ealg=null"+ports+"]")
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(awkward))
	f.Add([]byte("SIP/2.0 200 OK\r\nCSeq: 1 INVITE\r\nc: multipart/mixed;boundary=b\r\n\r\n--b\r\n\r\nx\r\n--b--"))
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := sipua.Parse(data)
		if err != nil {
			return
		}
		m.Via()
		encoded, err := m.Encode()
		if err != nil {
			return
		}
		again, err := sipua.Parse(encoded)
		if err != nil || again.URI != m.URI || again.Status != m.Status || !reflect.DeepEqual(again.From(), m.From()) {
			t.Fatalf("%q became %q: %v", data, encoded, err)
		}
	})
}

func FuzzHeaderValue(f *testing.F) {
	for _, seed := range []string{
		`"a\"" <sip:a@b;c?d=%20>;e="f;g"`, `399 host "141 text"`, `18 (x);duration=1`, `Digest a="b,c", d=e`,
		"ipsec-3gpp;alg=hmac-sha-1-96;spi-c=1;spi-s=2;port-c=3;port-s=4",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, value string) {
		equal(t, sipua.Unquote(sipua.Quote(value)), value)
		if a, err := sipua.ParseAddress(value); err == nil {
			again, err := sipua.ParseAddress(sipua.Address{Name: a.Name, URI: a.URI}.String())
			equal(t, err == nil && again.Name == a.Name && again.URI == a.URI, true)
		}
		if w, ok := sipua.ParseWarning(value); ok {
			code, _ := w.Detail()
			equal(t, code >= 100 && code <= 999, true)
		}
		equal(t, sipua.ParseRetryAfter(value) >= 0, true)
		_, _ = sipua.ParseURI(value)
		sipua.ParseAuth(value)
		for _, m := range sipua.ParseMechanisms(sipua.SplitList(value)) {
			equal(t, sipua.ParseMechanisms([]string{m.String()})[0], m)
		}
	})
}
