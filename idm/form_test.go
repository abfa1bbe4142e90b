package idm

import (
	"strings"
	"testing"
)

func FuzzReadForms(f *testing.F) {
	f.Add(`<form method=post action=/l><input name=u><input type=password name=p><button name=b>Go</button></form>`)
	f.Add(`<form><select name=s><option value=1 selected></select><input type=radio name=r checked`)
	f.Add(strings.Repeat(`<form></form>`, 20))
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
			if n > maxControls {
				t.Fatalf("%d fields", n)
			}
		}
		agent := formAgent{username: "engine1", password: "pw"}
		if form := mainForm(forms); form != nil && agent.fill(form) == nil && agent.sentPassword != (len(form.passwords) == 1) {
			t.Fatal("the password was not entered in exactly the one password field")
		}
	})
}
