package idm

import (
	"bytes"
	"cmp"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/net/html"
)

// Bounds on what is kept of a page.
const (
	maxForms    = 64
	maxControls = 256 // in each form
	maxLabel    = 128 // bytes of a button's text
)

// page is what a sign-in needs of an HTML page.
type page struct {
	forms   []*form
	base    string // the href of <base>
	charset string // as a <meta> declares it
	// refresh is the content of <meta http-equiv=refresh>, and scriptlessRefresh that of one in <noscript>.
	refresh, scriptlessRefresh string
	submitsItself              bool // a script submits one of its forms
}

// concealment says how a control is kept from the user's sight.
type concealment uint8

const (
	inSight   concealment = iota
	enclosed              // it is in something hidden, as the next step of a sign-in may be
	concealed             // it is hidden itself, as a decoy for robots and password managers is
)

// control is an input, a button, a list or a text area.
type control struct {
	kind, name, value string
	label             string // the text of a button
	autocomplete      string
	action            string // a button's own
	owner             string // the ID of its form, if it names one
	concealment       concealment

	checked, disabled, readOnly bool // a list is checked once it has a value
}

// region is the inside of an element. Counting that element's name finds its end without a tree.
type region struct {
	tag   string
	depth int
}

func (r *region) inside() bool { return r.depth > 0 }

func (r *region) start(tag string, begins bool) {
	switch {
	case r.inside() && tag == r.tag:
		r.depth++
	case !r.inside() && begins:
		*r = region{tag, 1}
	}
}

func (r *region) end(tag string) {
	if r.inside() && tag == r.tag {
		r.depth--
	}
}

// pageReader builds no tree, so a page costs little more memory than its own size.
type pageReader struct {
	page
	form  *form      // the one that is open
	loose []*control // those that name their form

	hidden, disabled, template, noscript, script region

	list   *control // the open <select>
	text   *control // the open button, text area or option, which takes the text that follows
	isText bool     // that text is its value rather than its label
}

// readPage reads a page in UTF-8.
func readPage(body []byte) page {
	var r pageReader
	for z := html.NewTokenizer(bytes.NewReader(body)); ; {
		switch z.Next() {
		case html.ErrorToken:
			return r.finish()
		case html.TextToken:
			r.takeText(z.Text())
		case html.EndTagToken:
			name, _ := z.TagName()
			r.endTag(string(name))
		case html.StartTagToken, html.SelfClosingTagToken:
			name, more := z.TagName()
			tag := string(name)
			if tag == "noscript" { // no script is run here
				z.NextIsNotRawText()
			}
			r.startTag(tag, attributesOf(z, more))
		default:
		}
	}
}

// readForms returns the forms of a page in UTF-8.
func readForms(body []byte) []*form { return readPage(body).forms }

type attributes map[string]string

func (a attributes) has(name string) bool { _, ok := a[name]; return ok }

var knownAttributes = strings.Fields(`accept-charset action aria-hidden autocomplete charset checked class content disabled
	form formaction hidden href http-equiv id method name onload readonly selected style tabindex type value`)

func attributesOf(z *html.Tokenizer, more bool) attributes {
	attr := attributes{}
	for more {
		var key, value []byte
		key, value, more = z.TagAttr()
		if name := string(key); slices.Contains(knownAttributes, name) && !attr.has(name) {
			attr[name] = string(value)
		}
	}
	return attr
}

var (
	hidingStyle = regexp.MustCompile(`(?i)display\s*:\s*none|visibility\s*:\s*hidden|(left|top)\s*:\s*-\d{3}`)
	hidingClass = regexp.MustCompile(`(?i)(^|\s)(hidden|hide|d-none|sr-only|visually-?hidden|\w*off-?screen|honeypot)(\s|$)`)
	submitCall  = regexp.MustCompile(`\.submit\s*\(`)

	voidElements = strings.Fields("area base br col embed hr img input link meta source track wbr")
)

func (a attributes) hide() bool {
	return a.has("hidden") || a["aria-hidden"] == "true" || hidingStyle.MatchString(a["style"]) || hidingClass.MatchString(a["class"])
}

func (r *pageReader) startTag(tag string, attr attributes) {
	r.template.start(tag, tag == "template")
	if r.template.inside() {
		return
	}
	r.submitsItself = r.submitsItself || submitCall.MatchString(attr["onload"])
	switch tag {
	case "base":
		r.base = cmp.Or(r.base, attr["href"])
	case "meta":
		r.meta(attr)
	case "form":
		if r.form == nil && len(r.forms) < maxForms {
			r.form = &form{id: attr["id"], action: attr["action"], post: strings.EqualFold(attr["method"], "post"), charsets: attr["accept-charset"]}
			r.forms = append(r.forms, r.form)
		}
	case "option":
		r.option(attr)
	case "input", "button", "select", "textarea":
		r.control(tag, attr)
	}
	if !slices.Contains(voidElements, tag) {
		r.hidden.start(tag, attr.hide())
		r.disabled.start(tag, tag == "fieldset" && attr.has("disabled"))
		r.noscript.start(tag, tag == "noscript")
		r.script.start(tag, tag == "script")
	}
}

func (r *pageReader) endTag(tag string) {
	if r.template.inside() {
		r.template.end(tag)
		return
	}
	for _, region := range []*region{&r.hidden, &r.disabled, &r.noscript, &r.script} {
		region.end(tag)
	}
	switch tag {
	case "form":
		r.form, r.list, r.text = nil, nil, nil
	case "select":
		r.list, r.text = nil, nil
	case "button", "textarea", "option":
		r.text = nil
	}
}

func (r *pageReader) meta(attr attributes) {
	r.charset = cmp.Or(r.charset, attr["charset"])
	switch header := strings.ToLower(attr["http-equiv"]); {
	case header == "content-type":
		r.charset = cmp.Or(r.charset, charsetOf(attr["content"]))
	case header == "refresh" && r.noscript.inside():
		r.scriptlessRefresh = cmp.Or(r.scriptlessRefresh, attr["content"])
	case header == "refresh":
		r.refresh = cmp.Or(r.refresh, attr["content"])
	}
}

func (r *pageReader) control(tag string, attr attributes) {
	c := &control{
		kind: strings.ToLower(attr["type"]), name: attr["name"], value: attr["value"],
		autocomplete: strings.ToLower(attr["autocomplete"]), action: attr["formaction"], owner: attr["form"],
		checked: attr.has("checked"), disabled: attr.has("disabled") || r.disabled.inside(), readOnly: attr.has("readonly"),
	}
	switch {
	case attr.hide(), attr["tabindex"] == "-1":
		c.concealment = concealed
	case r.hidden.inside():
		c.concealment = enclosed
	}
	r.list, r.text = nil, nil
	switch tag {
	case "button":
		c.kind, r.text, r.isText = cmp.Or(c.kind, "submit"), c, false
	case "textarea":
		c.kind, r.text, r.isText = tag, c, true
	case "select":
		c.kind, r.list = tag, c
	}
	switch {
	case c.owner != "" && len(r.loose) < maxControls:
		r.loose = append(r.loose, c)
	case c.owner == "" && r.form != nil:
		r.form.add(c)
	}
}

// option gives a list the value of its first option, or of the one that is selected.
func (r *pageReader) option(attr attributes) {
	r.text = nil
	if r.list == nil || attr.has("disabled") || r.list.checked && !attr.has("selected") {
		return
	}
	r.list.checked, r.list.value = true, attr["value"]
	if !attr.has("value") {
		r.text, r.isText = r.list, true
	}
}

func (r *pageReader) takeText(text []byte) {
	switch c := r.text; {
	case r.script.inside():
		r.submitsItself = r.submitsItself || submitCall.Match(text)
	case c == nil:
	case !r.isText:
		c.label += string(text[:min(len(text), maxLabel-len(c.label))])
	case c.kind == "select":
		c.value, r.text = strings.Join(strings.Fields(string(text)), " "), nil
	default:
		c.value, r.text = strings.TrimPrefix(string(text), "\n"), nil
	}
}

func (r *pageReader) finish() page {
	for _, c := range r.loose {
		if i := slices.IndexFunc(r.forms, func(f *form) bool { return f.id == c.owner }); i >= 0 {
			r.forms[i].add(c)
		}
	}
	for _, f := range r.forms {
		f.read()
	}
	for _, f := range r.forms {
		f.findCopyOfUsername(r.forms)
	}
	return r.page
}
