package idm

import (
	"net/url"
	"strings"
	"testing"
)

func FuzzReadForms(f *testing.F) {
	f.Add(`<form method=post action=/l><input name=u><input type=password name=p><button name=b>Go</button></form>`)
	f.Add(`<form><select name=s><option value=1 selected></select><input type=radio name=r checked`)
	f.Add(`<meta charset=sjis><meta http-equiv=refresh content="0;url=x"><base href=/a><form id=f><input name=user></form><input form=f type=password name=p hidden>`)
	f.Add(strings.Repeat(`<form></form>`, 70))
	f.Add(`<form>` + strings.Repeat(`<input name=a>`, 300))
	f.Fuzz(func(t *testing.T, page string) {
		forms := readForms([]byte(page))
		if len(forms) > maxForms {
			t.Fatalf("%d forms", len(forms))
		}
		for _, form := range forms {
			n := len(form.passwords)
			for _, values := range form.values {
				n += len(values)
			}
			if n > maxControls+1 { // an image button sends two
				t.Fatalf("%d fields", n)
			}
		}
		whole := formAgent{username: "engine1", password: "s3cret-pw", redirectURL: DefaultRedirectURL}
		next, err := whole.afterPage(step{url: &url.URL{Scheme: "https", Host: "idms.example.org"}}, nil, []byte(page))
		if err == nil && strings.Contains(next.url.String(), whole.password) && !strings.Contains(page, "s3cret") {
			t.Fatal("the password is in a URL")
		}
		agent := formAgent{username: "engine1", password: "pw"}
		if form := mainForm(forms); form != nil && agent.fill(form) == nil && agent.sentPassword != (len(form.passwords) == 1) {
			t.Fatal("the password was not entered in exactly the one password field")
		}
	})
}
