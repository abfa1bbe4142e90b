package idm

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/mcpttgo/mcptt-go/internal/transport/httpx"
)

// maxSteps bounds the pages and redirects of one sign-in.
const maxSteps = 20

// formAgent is as much of a browser as one password sign-in needs.
type formAgent struct {
	username, password string
	redirectURL        string
	scopes             []string

	loneField    string // the field in which the name has gone without the password, if it has
	sentPassword bool
}

// step is the next request: a POST if it has fields, or else a GET.
type step struct {
	url    *url.URL
	fields url.Values
	from   *url.URL // the page that leads to it, or nil
}

// run follows redirects and submits forms until the server redirects to the
// client. p.client refuses every origin but the IdM server's own.
func (a *formAgent) run(ctx context.Context, p *provider, request string) (string, error) {
	a.redirectURL, a.scopes = p.config.RedirectURL, p.oauth.Scopes
	client := *p.client
	client.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	client.Jar, _ = cookiejar.New(nil) // It never fails.

	start, err := url.Parse(request)
	if err != nil {
		return "", err
	}
	at := step{url: start}
	if p.config.UsePOST {
		at.fields, at.url.RawQuery = start.Query(), ""
	}
	for range maxSteps {
		resp, err := at.send(ctx, &client)
		if err == nil {
			at, err = a.after(at, resp)
		} else {
			at, err = a.afterFailure(at, err)
		}
		if err != nil {
			return "", err
		}
		if sameEndpoint(at.url.String(), a.redirectURL) {
			return at.url.String(), nil
		}
	}
	return "", fmt.Errorf("no authorization code after %d pages and redirects", maxSteps)
}

func (s step) send(ctx context.Context, client *http.Client) (*httpx.Response, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, s.url.String(), strings.NewReader(s.fields.Encode()))
	if err != nil {
		return nil, err
	}
	req.Header.Set("Accept", "text/html, */*;q=0.1")
	// Defences against forgery look for Referer and Origin.
	if s.from != nil {
		req.Header.Set("Referer", httpx.Printable(s.from))
	}
	if s.fields != nil {
		req.Method = http.MethodPost
		req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
		req.Header.Set("Origin", s.url.Scheme+"://"+s.url.Host)
	}
	return httpx.Send(client, req)
}

// afterFailure says what a failed request means at this point of the sign-in, or returns the step that its page offers.
func (a *formAgent) afterFailure(at step, err error) (step, error) {
	if errors.Is(err, httpx.ErrOrigin) {
		// Not permanent: a server under maintenance may redirect to a status page.
		return step{}, fmt.Errorf("the login leads away from the IdM server: %w", err)
	}
	e, ok := errors.AsType[*httpx.StatusError](err)
	if !ok || !refused(e) {
		return step{}, err
	}
	f := mainForm(readForms(e.Body()))
	challenge := e.Status == http.StatusUnauthorized
	switch {
	case a.sentPassword && (challenge || e.Status == http.StatusForbidden || f != nil && len(f.passwords) == 1):
		return step{}, fmt.Errorf("%w (%w)", ErrCredentials, err)
	case a.sentPassword, !challenge && (f == nil || len(f.passwords) == 0 && (f.username == nil || f.username.name != a.loneField)):
		return step{}, err
	}
	// A server that would rather have Kerberos sends the way to its login form with the challenge.
	next, pageErr := a.afterPage(at, e.Header, e.Body())
	if pageErr == nil {
		return next, nil
	}
	if scheme, _, _ := strings.Cut(e.Header.Get("WWW-Authenticate"), " "); scheme != "" && f == nil {
		return step{}, fmt.Errorf("the server asks for HTTP authentication by %.32q and offers no login form, so only idm.Browser can sign in: %w", scheme, err)
	}
	return step{}, fmt.Errorf("%w (%w)", pageErr, err)
}

// after returns the step that resp, the answer to at, calls for.
func (a *formAgent) after(at step, resp *httpx.Response) (step, error) {
	next := step{from: at.from}
	switch resp.Status {
	case http.StatusTemporaryRedirect, http.StatusPermanentRedirect:
		next.fields = at.fields
	case http.StatusMovedPermanently, http.StatusFound, http.StatusSeeOther:
	default:
		return a.afterPage(at, resp.Header, resp.Body)
	}
	var err error
	next.url, err = resolve(at.url, "", resp.Header.Get("Location"))
	return next, err
}

// afterPage returns the step that a user, or the page's own script, would take.
func (a *formAgent) afterPage(at step, header http.Header, body []byte) (step, error) {
	p := decodePage(header.Get("Content-Type"), body)
	if next, ok := a.response(at, p); ok {
		return next, nil
	}
	f := mainForm(p.forms)
	if f == nil && p.submitsItself && len(p.forms) == 1 && p.forms[0].username == nil {
		f = p.forms[0]
	}
	target := cmp.Or(refreshTarget(header.Get("Refresh")), refreshTarget(p.refresh))
	if f == nil {
		target = cmp.Or(target, refreshTarget(p.scriptlessRefresh))
	}
	switch {
	case target != "" && (f == nil || !f.takesCredentials()):
		next, err := resolve(at.url, p.base, target)
		return step{url: next, from: at.url}, err
	case f == nil && a.sentPassword: // permanent, since trying again could lock the account
		return step{}, fmt.Errorf("%w: the page at %s, which follows the password, leads nowhere; the server may have refused the password, or need idm.Browser to run a script",
			ErrInteraction, httpx.Printable(at.url))
	case f == nil:
		return step{}, fmt.Errorf("the page at %s has no login form; if scripts make one, only idm.Browser can sign in", httpx.Printable(at.url))
	}
	if err := a.fill(f); err != nil {
		return step{}, err
	}
	next, err := resolve(at.url, p.base, f.action)
	if err != nil {
		return step{}, err
	}
	// A password goes by POST whatever its form says (TS 24.482 6.2.1), which keeps it out of URLs.
	if f.post || len(f.passwords)+len(f.decoys) > 0 {
		return step{next, p.encoded(f), at.url}, nil
	}
	next.RawQuery = p.encoded(f).Encode()
	return step{url: next, from: at.url}, nil
}

// response finds an authentication response that comes as a form for the client (response mode form_post).
func (a *formAgent) response(at step, p page) (step, bool) {
	for _, f := range p.forms {
		next, err := resolve(at.url, p.base, f.action)
		// Beside a form to fill in, one that carries an error is the way to cancel.
		final := f.values.Has("code") || f.values.Has("error") && len(p.forms) == 1
		if err == nil && final && sameEndpoint(next.String(), a.redirectURL) {
			next.RawQuery = f.values.Encode()
			return step{url: next}, true
		}
	}
	return step{}, false
}

// promptRefresh matches a Refresh within ten seconds. A later one is for a user who has been idle.
var promptRefresh = regexp.MustCompile(`(?is)^\s*(?:\d|10)(?:\.\d*)?[\s;,]+(?:url\s*=\s*)?["']?(.*?)["']?\s*$`)

// refreshTarget returns the URL to which a Refresh leads at once, or "".
func refreshTarget(refresh string) string {
	if m := promptRefresh.FindStringSubmatch(refresh); m != nil {
		return m[1]
	}
	return ""
}

var urlSpace = strings.NewReplacer(" ", "%20", "\t", "", "\r", "", "\n", "")

// resolve returns the URL that a reference on a page stands for. base is that of the page's <base>, if it has one.
func resolve(page *url.URL, base, reference string) (*url.URL, error) {
	references := []string{base, reference}
	if strings.TrimSpace(reference) == "" { // the page itself
		references = []string{""}
	}
	u := page
	for _, r := range references {
		var err error
		u, err = u.Parse(urlSpace.Replace(strings.TrimSpace(r)))
		if err != nil {
			return nil, fmt.Errorf("%s leads to a malformed URL", httpx.Printable(page)) // err may quote a code
		}
	}
	return u, nil
}

// fill enters the credentials, the password at most once: a server that asks
// again has refused it, and a second try could lock the account.
func (a *formAgent) fill(f *form) error {
	again := f.username != nil && f.username.name == a.loneField
	if again && len(f.passwords) == 0 && len(f.decoys) == 1 { // it was no decoy, but waited for a script to show it
		f.passwords = f.decoys
	}
	if err := a.check(f, again); err != nil {
		return err
	}
	f.tick(a.scopes)
	if a.sentPassword {
		return nil
	}
	for _, name := range f.copies {
		f.values.Set(name, a.username)
	}
	if f.username != nil && (len(f.passwords) > 0 || f.takesCredentials()) {
		f.values.Set(f.username.name, a.username)
		if len(f.passwords) == 0 {
			a.loneField = f.username.name
		}
	}
	if len(f.passwords) > 0 {
		f.values.Set(f.passwords[0].name, a.password)
		a.sentPassword = true
	}
	return nil
}

// check returns why a form cannot be filled in. again says that it asks for the name in the field that has had it.
func (a *formAgent) check(f *form, again bool) error {
	wanted := func(c *control) error { return fmt.Errorf("%w: the field %.64q", ErrInteraction, c.name) }
	code := slices.IndexFunc(f.passwords, (*control).wantsCode)
	switch {
	case code >= 0 && (a.sentPassword || len(f.passwords) > 1 || f.passwords[code].autocomplete == "one-time-code"):
		return wanted(f.passwords[code])
	case len(f.passwords) > 1:
		return fmt.Errorf("%w: a new password", ErrInteraction)
	case len(f.passwords) == 1 && a.sentPassword:
		return ErrCredentials
	case len(f.passwords) == 1 && f.passwords[0].name == "":
		return fmt.Errorf("%w: its password field has no name, and is sent by a script that only idm.Browser can run", ErrInteraction)
	case len(f.passwords) == 1, f.username == nil:
		return nil
	case again:
		return ErrCredentials
	case a.sentPassword && f.consents():
		return nil
	case a.sentPassword, a.loneField != "":
		return wanted(f.username)
	}
	return nil
}
