package idm_test

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/mcpttgo/mcptt-go/idm"
	"github.com/mcpttgo/mcptt-go/internal/sim/idms"
	"github.com/mcpttgo/mcptt-go/internal/transport/httpx"
)

// post returns a form that posts to /step.
func post(controls string) string { return `<form method=post action=/step>` + controls + `</form>` }

const (
	nameField     = `<input name=id>`
	passwordField = `<input type=password name=pw>`
	bothFields    = nameField + passwordField
	postedBoth    = "POST /step id=engine1&pw=PW"
)

// pagesCase is a sign-in. Each page may begin with a status and header lines, before an empty line.
// The server redirects to the client when it has no page left. STATE stands for the request's state.
type pagesCase struct {
	pages []string
	sent  []string // what follows the authentication request
	err   error
	text  string // in the error
}

func (c pagesCase) run(t *testing.T) {
	v := newVendor(t)
	endpoints, pages := v.handler, c.pages
	v.handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/as/auth" {
			v.request = r.URL.Query()
		}
		if r.URL.Path == "/as/token" || len(pages) == 0 {
			endpoints.ServeHTTP(w, r)
			return
		}
		page := strings.ReplaceAll(pages[0], "STATE", v.request.Get("state"))
		pages = pages[1:]
		w.Header().Set("Content-Type", "text/html")
		if head, body, ok := strings.Cut(page, "\n\n"); ok {
			lines, status := strings.Split(head, "\n"), 0
			for _, line := range lines[1:] {
				name, value, _ := strings.Cut(line, ": ")
				w.Header().Set(name, value)
			}
			_, _ = fmt.Sscan(lines[0], &status)
			w.WriteHeader(status)
			page = body
		}
		fmt.Fprint(w, page)
	})
	_, err := idm.SignIn(t.Context(), v.config, login)
	var sent []string
	for _, s := range v.sent[1:] {
		if s.url.Path != "/as/token" {
			line := s.method + " " + s.url.RequestURI() + " " + s.form.Encode()
			sent = append(sent, strings.TrimSpace(strings.ReplaceAll(line, url.QueryEscape(password), "PW")))
		}
	}
	if !slices.Equal(sent, c.sent) {
		t.Errorf("sent %q, want %q", sent, c.sent)
	}
	failed := c.err != nil || c.text != ""
	if (err != nil) != failed || failed && (!strings.Contains(err.Error(), c.text) || c.err != nil && !errors.Is(err, c.err) || c.err == nil && httpx.Permanent(err)) {
		t.Errorf("got %v, want %v with %q", err, c.err, c.text)
	}
}

func signsIn(page string, sent ...string) pagesCase {
	return pagesCase{pages: []string{page}, sent: sent}
}

func TestFieldsOfLoginPages(t *testing.T) {
	for title, c := range map[string]pagesCase{
		"the name is copied from another form": signsIn(post(`<input name=id type=email>`)+`<div style="display:none">`+post(`<input type=hidden name=id>`+passwordField)+`</div>`, postedBoth),
		"the name is copied within a form": signsIn(post(`<input name=usernameUserInput><input type=hidden name=username>`+passwordField),
			"POST /step pw=PW&username=engine1&usernameUserInput=engine1"),
		"decoys": signsIn(post(`<input name=email style="display: none"><input type=password name=fake hidden>`+bothFields+
			`<div class="x hidden"><div></div><input type=password name=trap><input name=user></div>`), "POST /step email=&fake=&id=engine1&pw=PW&trap=&user="),
		"the name is in another form":        signsIn(post(`<input name=user>`)+post(passwordField), "POST /step pw=PW&user=engine1"),
		"a twin that shows the password":     signsIn(post(bothFields+`<input type=password id=twin>`), postedBoth),
		"a second field before the password": signsIn(post(`<input name=login><input name=site>`+passwordField), "POST /step login=engine1&pw=PW&site="),
		"a domain before the password":       signsIn(post(nameField+`<input name=userDomain value=FIRE>`+passwordField), postedBoth+"&userDomain=FIRE"),
		"read-only until focused":            signsIn(post(`<input name=id readonly><input type=password name=pw readonly>`), postedBoth),
		"disabled fields": signsIn(post(bothFields+`<fieldset disabled><input type=password name=x></fieldset><select name=s disabled><option value=1></select>`+
			`<template><input type=password name=y></template>`), postedBoth),
		"lists and text areas": signsIn(post(`<select name=a>`+strings.Repeat(`<option value=x>`, 300)+`<option selected> Fire  dept </option></select>`+
			"<textarea name=b>\n&lt;x&gt;</textarea><select name=c><option disabled>pick<option>one<option>two</select>"+bothFields),
			"POST /step a=Fire+dept&b=%3Cx%3E&c=one&id=engine1&pw=PW"),
		"the form attribute": signsIn(`<input form=f name=id><form id=f method=post action=/step><input form=g name=x></form><input form=f type=password name=pw>`+
			`<button form=f name=go value=1>`, "POST /step go=1&id=engine1&pw=PW"),
		"a form in a table":  signsIn(`<table><form method=post action=/step><tr><td>`+bothFields+`</td></tr></form></table>`, postedBoth),
		"base":               signsIn(`<base href="/app/">`+"<form method=post action=' st\nep?a=b c'>"+bothFields, "POST /app/step?a=b%20c id=engine1&pw=PW"),
		"a button's action":  signsIn(`<form method=post action=/other>`+bothFields+`<button formaction=/step>`, postedBoth),
		"an image":           signsIn(post(bothFields+`<input type=image name=go>`), "POST /step go.x=0&go.y=0&id=engine1&pw=PW"),
		"a script's button":  signsIn(post(bothFields+`<input type=hidden name=pf.ok>`), "POST /step id=engine1&pf.ok=clicked&pw=PW"),
		"buttons that stray": signsIn(post(bothFields+`<button name=a value=1><b>Back</b></button><button name=a value=2>Register</button><button name=a value=3 disabled>Go</button>`), "POST /step a=3&id=engine1&pw=PW"),
		"registration first": signsIn(`<form method=post action=/register><input name=email><input type=password name=new></form>`+post(bothFields), postedBoth),
		"a hidden dialog":    signsIn(`<div hidden><form method=post action=/other><input type=password name=x></form></div>`+post(bothFields), postedBoth),
		"Latin-1 by header":  signsIn("200\nContent-Type: text/html; charset=ISO-8859-1\n\n"+post(`<input type=password name=pw>`), "POST /step pw=p%E4%26ss%3Dw0rd+%3C1%3E"),
		"Latin-1 by meta":    signsIn("<meta charset=latin1><form method=post action=/step accept-charset=utf-8><input type=hidden name=a value=\xe9>"+bothFields, "POST /step a=%C3%A9&id=engine1&pw=PW"),
		"UTF-16":             signsIn("\xff\xfe"+strings.Join(strings.Split(post(bothFields), ""), "\x00")+"\x00", postedBoth),
		"a nameless password": {
			pages: []string{post(nameField + `<input type=password id=pw>`)}, err: idm.ErrInteraction, text: "idm.Browser",
		},
	} {
		t.Run(title, c.run)
	}
}

func TestStepsOfLoginPages(t *testing.T) {
	const (
		kerberos = "401\nWWW-Authenticate: Negotiate\n\n"
		response = `<body onload="document.forms[0].submit()"><form method=post action="http://3gpp.mcptt/cb"><input type=hidden name=state value=STATE>`
		decoy    = `<input type=password name=pw tabindex=-1>`
	)
	both, name, secret := post(bothFields), post(nameField), post(passwordField)
	for title, c := range map[string]pagesCase{
		"optional Kerberos":       {pages: []string{kerberos + post(`<noscript><input type=submit name=go value=on></noscript>`), both}, sent: []string{"POST /step go=on", postedBoth}},
		"Kerberos with a refresh": {pages: []string{kerberos + `<meta http-equiv=refresh content="0;/form">`, both}, sent: []string{"GET /form", postedBoth}},
		"only Kerberos":           {pages: []string{kerberos + "Unauthorized"}, text: `"Negotiate"`},
		"a form with a 403":       signsIn("403\n\n"+both, postedBoth),
		"a 404 with a form":       {pages: []string{"404\n\n" + name}, text: "404"},
		"a 401 refuses":           {pages: []string{"401\n\n" + both, "401\n\n" + both}, sent: []string{postedBoth}, err: idm.ErrCredentials},
		"a 400 refuses the name":  {pages: []string{name, "400\n\n" + name}, sent: []string{"POST /step id=engine1"}, err: idm.ErrCredentials},
		"refreshes": {
			pages: []string{`<meta http-equiv="Refresh" content="0; URL='/a?b=c'">`, "200\nRefresh: 1;url=/d\n\n", `<noscript><meta http-equiv=refresh content="0;url=/e"></noscript>`, both},
			sent:  []string{"GET /a?b=c", "GET /d", "GET /e", postedBoth},
		},
		"a refresh beside the form": signsIn(`<meta http-equiv=refresh content="5;url=/timeout">`+both, postedBoth),
		"a slow refresh":            {pages: []string{`<meta http-equiv=refresh content="300;url=/again">`}, text: "no login form"},
		"a GET that submits itself": {
			pages: []string{`<form action="/next?old=1"><input type=hidden name=a value=b></form><script>document.forms[0].submit()</script>`, both},
			sent:  []string{"GET /next?a=b", postedBoth},
		},
		"the name by GET": {pages: []string{`<form action=/step><input name=username></form>`, secret}, sent: []string{"GET /step?username=engine1", "POST /step pw=PW"}},
		"the name is shown again": {
			pages: []string{name, post(`<input name=id readonly value=engine1@fire>` + passwordField)},
			sent:  []string{"POST /step id=engine1", "POST /step id=engine1%40fire&pw=PW"},
		},
		"a decoy beside the name": {pages: []string{post(nameField + decoy), secret}, sent: []string{"POST /step id=engine1&pw=", "POST /step pw=PW"}},
		"a decoy in a hidden box": {
			pages: []string{post(nameField + `<div hidden><input type=password name=fakepw></div>`), secret},
			sent:  []string{"POST /step fakepw=&id=engine1", "POST /step pw=PW"},
		},
		"a decoy that is none":      {pages: slices.Repeat([]string{post(nameField + decoy)}, 3), sent: []string{"POST /step id=engine1&pw=", postedBoth}, err: idm.ErrCredentials},
		"back to the name":          {pages: []string{name, secret, name}, sent: []string{"POST /step id=engine1", "POST /step pw=PW"}, err: idm.ErrCredentials},
		"a dead end":                {pages: []string{both, "Wrong password. Go back and try again."}, sent: []string{postedBoth}, err: idm.ErrInteraction, text: "may have refused"},
		"a code after the name":     {pages: []string{name, post(`<input name=otp>`)}, sent: []string{"POST /step id=engine1"}, err: idm.ErrInteraction, text: `"otp"`},
		"a code that is not shown":  {pages: []string{both, post(`<input type=password name=totp>`)}, sent: []string{postedBoth}, err: idm.ErrInteraction, text: `"totp"`},
		"a code to approve":         {pages: []string{both, post(`<input name=code><button>Approve</button>`)}, sent: []string{postedBoth}, err: idm.ErrInteraction},
		"the response as a form":    {pages: []string{both, response + `<input type=hidden name=code value=c>`}, sent: []string{postedBoth}},
		"an error as a form":        {pages: []string{both, response + `<input type=hidden name=error value=access_denied>`}, sent: []string{postedBoth}, err: idm.ErrDenied},
		"the response as a refresh": {pages: []string{both, `<meta http-equiv=refresh content="0;url=http://3gpp.mcptt/cb?code=c&amp;state=STATE">`}, sent: []string{postedBoth}},
		"the response as fragment":  {pages: []string{both, "302\nLocation: http://3gpp.mcptt/cb#code=c&state=STATE\n\n"}, sent: []string{postedBoth}},
		"consent in two forms": {
			pages: []string{both, `<form method=post action=/logout></form>` + post(`<input type=hidden name=a value=1><button>Cancel</button>`) + post(`<input type=hidden name=a value=2><button>Go on</button>`)},
			sent:  []string{postedBoth, "POST /step a=2"},
		},
		"consent to scopes": {
			pages: []string{both, post(`<input type=checkbox name=scope value=3gpp:mc:ptt_service><input type=checkbox name=scope value=admin><input name=note><button>Allow</button>`)},
			sent:  []string{postedBoth, "POST /step note=&scope=3gpp%3Amc%3Aptt_service"},
		},
		"a base elsewhere":            {pages: []string{`<base href="https://other.example.org/">` + both}, text: "leads away"},
		"a button's action elsewhere": {pages: []string{post(bothFields + `<button formaction="//other.example.org/">`)}, text: "leads away"},
		"a refresh elsewhere":         {pages: []string{`<meta http-equiv=refresh content="0;url=http://idms.example.org/">`}, text: "leads away"},
	} {
		t.Run(title, c.run)
	}
}

func TestAFormIsSentWithItsPageAsReferer(t *testing.T) {
	v := newVendor(t)
	signIn(t, v.config, login)
	if got := v.to("/login")[0].header.Get("Referer"); got != host+"/as/auth" {
		t.Errorf("Referer is %q", got)
	}
}

func TestAnIssuerThatDiffersByASlashIsSpeltOut(t *testing.T) {
	s := simulate(t, idms.Config{})
	s.config.Issuer = host + "/"
	_, err := idm.SignIn(t.Context(), s.config, login)
	if !errors.Is(err, idm.ErrConfig) || !strings.Contains(err.Error(), `"`+host+`": if that is the one meant, set Issuer`) {
		t.Error(err)
	}
}

func TestAnIssuerAtTheTokenEndpointIsFound(t *testing.T) {
	v := newVendor(t)
	v.config.Issuer, v.claims = "", object{"iss": v.config.TokenURL}
	v.onLogin = func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/as/token/.well-known/openid-configuration":
			fmt.Fprintf(w, "\ufeff"+`{"issuer":%q,"token_endpoint":%[1]q}`, v.config.TokenURL)
		case "/login":
			v.finish(w, r)
		default:
			http.NotFound(w, r)
		}
	}
	signIn(t, v.config, login)
}
