package mimebody_test

import (
	"reflect"
	"strings"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
)

func TestEncode(t *testing.T) {
	info := mimebody.Part{Type: "application/xml", ID: "a@example.org", Disposition: "recipient-list", Data: []byte("<a/>")}
	e, err := mimebody.Body{info}.Encode()
	if want := (mimebody.Entity{ContentType: "application/xml", ContentID: "<a@example.org>", ContentDisposition: "recipient-list", Data: info.Data}); err != nil || !reflect.DeepEqual(e, want) {
		t.Errorf("got %q, %v", e, err)
	}

	e, err = mimebody.Body{{Type: "application/sdp", Data: []byte("v=0\r\n")}, info}.Encode()
	boundary, ok := strings.CutPrefix(e.ContentType, "multipart/mixed;boundary=")
	want := "--B\r\nContent-Type: application/sdp\r\n\r\nv=0\r\n\r\n" +
		"--B\r\nContent-Type: application/xml\r\nContent-ID: <a@example.org>\r\nContent-Disposition: recipient-list\r\n\r\n<a/>\r\n--B--\r\n"
	if got := strings.ReplaceAll(string(e.Data), boundary, "B"); err != nil || !ok || got != want {
		t.Errorf("got %q, %v", got, err)
	}
}

func decode(contentType, data string) (mimebody.Body, error) {
	return mimebody.Decode(mimebody.Entity{ContentType: contentType, Data: []byte(data)})
}

const nested = "preamble\r\n--=_a:b\r\ncontent-type: Application/SDP; x=1\r\ncontent-id: <one>\r\n\r\nv=0\r\n" +
	"--=_a:b \r\nContent-Type: multipart/related; boundary=\"in\"\r\n\r\n--in\r\n\r\nplain\r\n--in--\r\n--=_a:b--"

func TestDecode(t *testing.T) {
	b, err := decode("Multipart/Mixed; Boundary==_a:b", nested)
	want := mimebody.Body{{Type: "application/sdp", ID: "one", Data: []byte("v=0")}, {Type: "text/plain", Data: []byte("plain")}}
	if err != nil || !reflect.DeepEqual(b, want) {
		t.Fatalf("got %q, %v", b, err)
	}
	if p, _ := b.ByID("one"); p.Type != "application/sdp" || string(b.Data("TEXT/plain")) != "plain" || b.Data("a/b") != nil {
		t.Error("lookup failed")
	}
}

func TestDecodeRefuses(t *testing.T) {
	const multipart = "multipart/mixed;boundary=b"
	for name, c := range map[string][2]string{
		"no type":     {"", "x"},
		"no boundary": {"multipart/mixed", "x"},
		"no part":     {multipart, "secret"},
		"cut short":   {multipart, "--b\r\n\r\nsecret"},
		"bad header":  {multipart, "--b\r\nsecret\r\n\r\n\r\n--b--"},
		"too many":    {multipart, strings.Repeat("--b\r\n\r\nx\r\n", mimebody.MaxParts+1) + "--b--"},
		"too deep":    {multipart, "--b\r\nContent-Type: multipart/mixed;boundary==_a:b\r\n\r\n" + nested + "\r\n--b--"},
	} {
		if _, err := decode(c[0], c[1]); err == nil || strings.Contains(err.Error(), "secret") {
			t.Errorf("%s: got error %v", name, err)
		}
	}
}

func TestPeerQuirks(t *testing.T) {
	for name, part := range map[string]string{
		"binary-part-ends-in-white-space": "\r\n\x01\x1a \r\n",
		"base64-part":                     "Content-Transfer-Encoding: base64\r\n\r\nARog\r\nDQo=",
	} {
		t.Run(name, func(t *testing.T) {
			b, err := decode("multipart/mixed;boundary=b", "--b\r\nContent-Type: application/mikey\r\n"+part+"\r\n--b--\r\n")
			if got := b.Data("application/mikey"); err != nil || string(got) != "\x01\x1a \r\n" {
				t.Errorf("got %q, %v", got, err)
			}
		})
	}
}

func TestSecurity(t *testing.T) {
	t.Run("no-line-breaks", func(t *testing.T) {
		for _, p := range []mimebody.Part{{Type: "a/b\r\nc"}, {Type: "a/b", ID: "\n"}, {Type: "a/b", Disposition: "\r"}} {
			if _, err := (mimebody.Body{p}).Encode(); err == nil {
				t.Errorf("%q was encoded", p)
			}
		}
	})
}

func FuzzDecode(f *testing.F) {
	f.Add("multipart/mixed;boundary==_a:b", nested)
	f.Add("text/plain", "x\r\n")
	f.Fuzz(func(t *testing.T, contentType, data string) {
		b, err := decode(contentType, data)
		if err != nil || len(b) < 2 {
			return
		}
		e, err := b.Encode()
		if err != nil {
			t.Fatal(err)
		}
		again, err := mimebody.Decode(e)
		if err != nil || len(again) != len(b) {
			t.Fatalf("%q became %q: %v", b, again, err)
		}
		for i := range b {
			if string(again[i].Data) != string(b[i].Data) {
				t.Fatalf("%q became %q", b[i].Data, again[i].Data)
			}
		}
	})
}
