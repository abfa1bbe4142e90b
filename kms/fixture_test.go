package kms_test

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/beevik/etree"
	"go.uber.org/goleak"
	"golang.org/x/oauth2"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/sim/keyserver"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmlsec"
	"github.com/mcpttgo/mcptt-go/kms"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	engine1     = "sip:engine1@example.org"
	accessToken = "acc3ss-t0ken"
	root        = "https://kms.example.org/keymanagement/identity/v1"
)

var trk1, trk2, ink1, ink2 = sharedKey("tk.1"), sharedKey("tk.2"), sharedKey("ink.1"), sharedKey("ink.2")

func sharedKey(id string) kms.SharedKey {
	secret := sha256.Sum256([]byte(id))
	return must(kms.NewSharedKey(id, secret[:]))
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func verify(token, _ string) (mcid.User, error) {
	if token != accessToken {
		return "", errors.New("unknown token")
	}
	return engine1, nil
}

// wire is a network without sockets, on which a test can change what the KMS sends.
type wire struct {
	handler http.Handler
	alter   func(root *etree.Element)
	log     []exchange
}

type exchange struct {
	method, url       string
	header            http.Header
	request, response []byte
}

func (w *wire) RoundTrip(req *http.Request) (*http.Response, error) {
	body, _ := io.ReadAll(req.Body)
	in := httptest.NewRequest(req.Method, req.URL.String(), bytes.NewReader(body))
	in.Header = req.Header
	out := httptest.NewRecorder()
	w.handler.ServeHTTP(out, in)
	if w.alter != nil {
		root := must(xmldoc.Parse(out.Body.Bytes())).Root()
		w.alter(root)
		out.Body = bytes.NewBuffer(xmldoc.Bytes(root))
	}
	w.log = append(w.log, exchange{req.Method, req.URL.String(), req.Header, body, out.Body.Bytes()})
	return out.Result(), nil
}

func (w *wire) last() exchange { return w.log[len(w.log)-1] }

func (w *wire) config(keys kms.SharedKeys) kms.Config {
	return kms.Config{
		URL: "https://kms.example.org", User: engine1, Keys: keys, HTTPClient: &http.Client{Transport: w},
		Tokens: oauth2.StaticTokenSource(&oauth2.Token{AccessToken: accessToken}),
	}
}

// simulated is the strict KMS and a client of it.
type simulated struct {
	*wire
	*kms.Client
	server *keyserver.Server
}

func newServer(c keyserver.Config) *keyserver.Server {
	if c.Verify = verify; c.URI == "" {
		c.URI = "kms.example.org"
	}
	return must(keyserver.New(c))
}

func simulate(keys kms.SharedKeys, changes ...func(*kms.Config)) simulated {
	server := newServer(keyserver.Config{})
	server.Share(engine1, keys)
	w := &wire{handler: server}
	config := w.config(keys)
	for _, change := range changes {
		change(&config)
	}
	return simulated{w, must(kms.NewClient(config)), server}
}

// each changes every element with a name.
func each(name string, change func(*etree.Element)) func(*etree.Element) {
	return func(root *etree.Element) {
		for _, e := range root.FindElements(".//" + name) {
			change(e)
		}
	}
}

func setText(name, text string) func(*etree.Element) {
	return each(name, func(e *etree.Element) { e.SetText(text) })
}

func remove(name string) func(*etree.Element) {
	return each(name, func(e *etree.Element) { e.Parent().RemoveChild(e) })
}

func xmlKey(k kms.SharedKey) xmlsec.Key { return xmlsec.NewKey(k.ID(), k.Secret()) }

// signed makes a change as a KMS that holds key would.
func signed(key kms.SharedKey, change func(*etree.Element)) func(*etree.Element) {
	return func(root *etree.Element) {
		remove("Signature")(root)
		change(root)
		must(0, xmlsec.SignEnveloped(root, xmlKey(key)))
	}
}
