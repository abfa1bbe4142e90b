package idm

import (
	"cmp"
	"net/url"
	"regexp"
	"slices"
	"strings"
)

// form is an HTML form, as a browser would submit it untouched (HTML 4.01 17.13).
type form struct {
	id       string
	action   string
	post     bool
	charsets string // its accept-charset
	controls []*control

	values    url.Values
	button    *control   // the one to press, or nil
	username  *control   // the field that takes the user's name, or nil
	copies    []string   // hidden fields into which a script would copy the name
	passwords []*control // the fields that take a password
	decoys    []*control // password fields that are not meant to be filled in
}

// What the names and labels of controls, and the IDs and actions of forms, give away.
var (
	declines   = regexp.MustCompile(`(?i)cancel|deny|denied|decline|reject|abort|forgot|reset|(log|sign)[ _-]?(out|off)|=(no|false)\b|\b(back|don.t|do not)\b`)
	digresses  = regexp.MustCompile(`(?i)regist|sign[ _-]?up|create|another|passkey|webauthn|spnego|kerberos|x509|locale|language|search|help`)
	consents   = regexp.MustCompile(`(?i)allow|accept|approve|consent|authori[sz]e|grant|\byes\b`)
	namesUser  = regexp.MustCompile(`(?i)user|login|logon|e-?mail|account|identifier|^(uid|name)$`)
	namesOther = regexp.MustCompile(`(?i)captcha|domain|tenant|realm|search|^q$`)
	namesDecoy = regexp.MustCompile(`(?i)fake|dummy|decoy|hidden|honey|autofill|prevent`)
	namesCode  = regexp.MustCompile(`(?i)(^|[^a-z])t?otp|one-time|verification|token|(^|[^a-z])code$`)
)

func (f *form) add(c *control) {
	if len(f.controls) < maxControls {
		f.controls = append(f.controls, c)
	}
}

// wantsCode reports whether a field is for a one-time code.
func (c *control) wantsCode() bool {
	return c.autocomplete == "one-time-code" || namesCode.MatchString(c.name)
}

func (c *control) words() string { return c.name + "=" + c.value + " " + c.label }

// read works out what the controls are for.
func (f *form) read() {
	f.values = url.Values{}
	var texts, passwords, buttons []*control
	for _, c := range f.controls {
		switch kind := c.kind; {
		case kind == "submit", kind == "image":
			buttons = append(buttons, c)
		case kind == "password" && !c.disabled:
			passwords = append(passwords, c)
		case c.name == "", c.disabled, kind == "button", kind == "reset", kind == "file":
		case kind == "checkbox", kind == "radio":
			if c.checked {
				f.values.Add(c.name, cmp.Or(c.value, "on"))
			}
		case kind == "select" && !c.checked:
		case kind == "hidden" && c.name == "pf.ok": // PingFederate's button, which a script fills in
			f.values.Add(c.name, cmp.Or(c.value, "clicked"))
		default:
			f.values.Add(c.name, c.value)
			if !slices.Contains([]string{"hidden", "select", "textarea", "search"}, kind) {
				texts = append(texts, c)
			}
		}
	}
	f.chooseUsername(texts)
	f.choosePasswords(passwords)
	f.press(buttons)
}

// chooseUsername takes the field that the page marks or names as such, or else the last before the password.
func (f *form) chooseUsername(texts []*control) {
	password := slices.IndexFunc(f.controls, func(c *control) bool { return c.kind == "password" && c.concealment != concealed })
	best := 0
	for _, c := range texts {
		early := password < 0 || slices.Index(f.controls, c) < password
		other := namesOther.MatchString(c.name) || c.wantsCode()
		labelled := strings.Contains(c.autocomplete, "username")
		// What cannot be typed into is a decoy, or shows a name that was given before.
		if c.concealment == concealed && !labelled || c.readOnly && c.value != "" {
			continue
		}
		merit := rank(c.concealment != concealed, labelled, c.concealment == inSight, !other, namesUser.MatchString(c.name) || c.kind == "email", early)
		if f.username == nil || merit > best || merit == best && early {
			f.username, best = c, merit
		}
	}
}

// choosePasswords takes the fields that are most in sight. Beside a field for the name, a concealed one is a decoy.
func (f *form) choosePasswords(fields []*control) {
	if slices.ContainsFunc(fields, func(c *control) bool { return c.name != "" && c.concealment == inSight }) {
		fields = slices.DeleteFunc(fields, func(c *control) bool { return c.name == "" })
	}
	least := concealed
	for _, c := range fields {
		if c.concealment == enclosed && (c.name == "" || namesDecoy.MatchString(c.name)) {
			c.concealment = concealed
		}
		least = min(least, c.concealment)
	}
	for _, c := range fields {
		switch {
		case c.concealment == least && (least != concealed || f.username == nil):
			f.passwords = append(f.passwords, c)
		case c.name != "":
			f.decoys = append(f.decoys, c)
			f.values.Add(c.name, c.value)
		}
	}
}

// press chooses the button that leads on. A script may enable that one only once the fields are filled in.
func (f *form) press(buttons []*control) {
	best := 0
	for _, c := range buttons {
		merit := rank(!declines.MatchString(c.words()), !digresses.MatchString(c.words()), !c.disabled)
		if f.button == nil || merit > best {
			f.button, best = c, merit
		}
	}
	c := f.button
	if c == nil || f.declines() {
		return
	}
	f.action = cmp.Or(c.action, f.action)
	switch {
	case c.name == "":
	case c.kind == "image":
		f.values.Add(c.name+".x", "0")
		f.values.Add(c.name+".y", "0")
	default:
		f.values.Add(c.name, c.value)
	}
}

// declines reports whether all of the form's buttons back out of the sign-in.
func (f *form) declines() bool { return f.button != nil && declines.MatchString(f.button.words()) }

// consents reports whether the form asks for nothing but the user's agreement.
func (f *form) consents() bool {
	return len(f.passwords) == 0 && f.button != nil && !f.declines() && consents.MatchString(f.button.words()) &&
		(f.username == nil || !f.username.wantsCode() && !namesUser.MatchString(f.username.name))
}

// findCopyOfUsername finds the empty fields out of sight that a script would give the name:
// one that is called like the field for it in another form, or plainly "username".
func (f *form) findCopyOfUsername(forms []*form) {
	if len(f.passwords) == 0 && f.username == nil {
		return
	}
	for _, c := range f.controls {
		if c.kind != "hidden" && c.concealment != concealed || c.kind == "password" || c.name == "" || c.value != "" || c.disabled {
			continue
		}
		twin := slices.ContainsFunc(forms, func(other *form) bool { return other.username != nil && other.username.name == c.name })
		plain := strings.EqualFold(c.name, "username")
		if f.username == nil && (twin || plain) || f.username != nil && plain && c.kind == "hidden" {
			f.copies = append(f.copies, c.name)
		}
	}
	if len(f.values) > 0 || f.username != nil {
		return
	}
	for _, other := range forms { // a form with nothing but the password has no other way to say whose it is
		if c := other.username; c != nil && other.post && other.action == f.action && namesUser.MatchString(c.name) {
			f.copies = append(f.copies, c.name)
		}
	}
}

// tick checks the boxes with which a consent page lets the user grant these scopes.
func (f *form) tick(scopes []string) {
	for _, c := range f.controls {
		if c.kind == "checkbox" && c.name != "" && !c.checked && !c.disabled && slices.Contains(scopes, c.value) {
			f.values.Add(c.name, c.value)
		}
	}
}

// takesCredentials reports whether the form has a password, or a field that may well be for the name.
func (f *form) takesCredentials() bool {
	c := f.username
	return len(f.passwords) > 0 || c != nil && (namesUser.MatchString(c.name) || f.post && !namesOther.MatchString(c.name))
}

// mainForm picks the form that leads on from a page, or nil. A page may also have
// forms to search, to register, to sign out or to choose a language.
func mainForm(forms []*form) *form {
	var main *form
	best := 0
	for _, f := range forms {
		if !f.post && !f.takesCredentials() {
			continue
		}
		path, _, _ := strings.Cut(f.action, "?")
		purpose := f.id + " " + path[strings.LastIndex(path, "/")+1:]
		aside := declines.MatchString(purpose) || digresses.MatchString(purpose) || f.declines() || f.button != nil && digresses.MatchString(f.button.words())
		one := len(f.passwords) == 1
		merit := rank(
			one && !aside, f.takesCredentials() && !aside && len(f.passwords) == 0 && namesUser.MatchString(f.username.name),
			one, len(f.passwords) > 1, !aside, f.takesCredentials(), f.consents(),
			one && f.passwords[0].concealment == inSight, one && f.passwords[0].autocomplete != "new-password",
		)
		if main == nil || merit > best {
			main, best = f, merit
		}
	}
	return main
}

// rank orders things by their merits, of which each outweighs all that follow it.
func rank(merits ...bool) (n int) {
	for _, merit := range merits {
		n *= 2
		if merit {
			n++
		}
	}
	return n
}
