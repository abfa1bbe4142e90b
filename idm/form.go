package idm

import (
	"bytes"
	"cmp"
	"net/url"
	"regexp"
	"strings"

	"golang.org/x/net/html"
)

// Bounds on what is kept of a page.
const (
	maxForms    = 16
	maxControls = 256 // in each form
)

// form is an HTML form, as a browser would submit it untouched (HTML 4.01 17.13).
type form struct {
	action    string
	post      bool
	values    url.Values
	username  string   // the field that takes the user's name
	passwords []string // the fields that take a password

	controls int
	labelled bool   // username was marked as such, not guessed
	pressed  bool   // a submit button has been chosen
	list     string // the <select> being read
}

// declines matches the buttons that back out of a sign-in.
var declines = regexp.MustCompile(`(?i)cancel|deny|decline|reject|abort|forgot|reset|=(no|false)$`)

// readForms returns the forms of an HTML page. It builds no tree, so a page costs
// little more memory than its own size.
func readForms(page []byte) []*form {
	var forms []*form
	var open *form
	for z := html.NewTokenizer(bytes.NewReader(page)); ; {
		kind := z.Next()
		if kind == html.ErrorToken {
			return forms
		}
		name, more := z.TagName()
		switch tag := string(name); {
		case kind == html.EndTagToken:
			if tag == "form" {
				open = nil
			}
		case tag == "form" && open == nil && len(forms) < maxForms:
			attr := attributes(z, more)
			open = &form{action: strings.TrimSpace(attr["action"]), post: strings.EqualFold(attr["method"], "post"), values: url.Values{}}
			forms = append(forms, open)
		case open != nil && open.controls < maxControls && (tag == "input" || tag == "button" || tag == "select" || tag == "option"):
			open.controls++
			open.add(tag, attributes(z, more))
		}
	}
}

func attributes(z *html.Tokenizer, more bool) map[string]string {
	attr := map[string]string{}
	for more {
		var key, value []byte
		key, value, more = z.TagAttr()
		switch string(key) {
		case "action", "method", "type", "name", "value", "checked", "selected", "disabled", "autocomplete":
			attr[string(key)] = string(value)
		}
	}
	return attr
}

func (f *form) add(tag string, attr map[string]string) {
	has := func(key string) bool { _, ok := attr[key]; return ok }
	name, value, kind := attr["name"], attr["value"], strings.ToLower(attr["type"])
	if tag == "button" {
		kind = cmp.Or(kind, "submit")
	}
	switch {
	case tag == "select":
		f.list = name
	case has("disabled"):
	case tag == "option":
		if f.list != "" && (has("selected") || !f.values.Has(f.list)) {
			f.values.Set(f.list, value)
		}
	case kind == "submit":
		if !f.pressed && !declines.MatchString(name+"="+value) {
			f.pressed = true
			if name != "" {
				f.values.Add(name, value)
			}
		}
	case name == "", kind == "button", kind == "reset", kind == "image", kind == "file":
	case kind == "checkbox", kind == "radio":
		if has("checked") {
			f.values.Add(name, cmp.Or(value, "on"))
		}
	case kind == "password":
		f.passwords = append(f.passwords, name)
	case kind == "hidden":
		f.values.Add(name, value)
	default:
		f.values.Add(name, value)
		// Unless the page says which field takes the name, it is the last one
		// before the password.
		if strings.Contains(attr["autocomplete"], "username") {
			f.username, f.labelled = name, true
		} else if !f.labelled && (len(f.passwords) == 0 || f.username == "") {
			f.username = name
		}
	}
}

// mainForm picks the form that leads on from a page, or nil. A page may also have
// forms to search, to register or to choose a language.
func mainForm(forms []*form) *form {
	rank := func(f *form) int {
		switch {
		case len(f.passwords) == 1:
			return 4
		case len(f.passwords) > 1:
			return 3
		case f.post && f.username != "":
			return 2
		case f.post:
			return 1
		}
		return 0
	}
	var best *form
	for _, f := range forms {
		if best == nil || rank(f) > rank(best) {
			best = f
		}
	}
	if best == nil || rank(best) == 0 {
		return nil
	}
	return best
}
