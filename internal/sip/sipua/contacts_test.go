package sipua_test

import (
	"strings"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

func TestRegistrarRewritesTheContact(t *testing.T) {
	const (
		ours    = `;+sip.instance="<urn:uuid:ab>"`
		theirs  = `;+sip.instance="<urn:uuid:cd>"`
		gruu    = `;pub-gruu="sip:g@example.org;gr"`
		unknown = "<sip:x@10.0.0.9>;expires=900"
	)
	for name, c := range map[string]struct {
		contacts string
		seconds  time.Duration
		hasGRUU  bool
	}{
		"our instance":                    {"<sip:x@10.0.0.9>;expires=9, <sip:ue1@10.0.0.1>;expires=40" + ours + gruu, 40, true},
		"our instance in another form":    {unknown + `, <sip:ue1@10.0.0.1>;EXPIRES="40";+SIP.instance="URN:UUID:AB"` + gruu, 40, true},
		"the only one":                    {"sip:ue1@10.0.0.1;expires=7200" + gruu, 7200, true},
		"our address":                     {unknown + ", <sip:192.0.2.1:5070>;expires=4000" + gruu, 4000, true},
		"our user in capitals":            {unknown + ", <sip:UPPER@10.0.0.1;alias=1>;expires=4000" + gruu, 4000, true},
		"our user within another":         {unknown + ", <sip:sbc%2DUSER-7@10.0.0.1>;expires=4000" + gruu, 4000, true},
		"beside an earlier run's":         {"<sip:old@192.0.2.1:5070>;expires=5" + ours + ", <sip:USER@10.0.0.1>;expires=40", 40, false},
		"beside one that it has replaced": {"<sip:a@10.0.0.1>;expires=0" + ours + ", <sip:b@10.0.0.1>;expires=40" + ours, 40, false},
		"none can be told":                {unknown + gruu + ", <sip:y@10.0.0.8>;expires=40", 40, false},
		"only another device's":           {"<sip:x@10.0.0.9>;expires=7200" + theirs + gruu, 3600, false},
	} {
		t.Run(name, func(t *testing.T) {
			scenario(t, sipua.TCP, nil, func(p *peer) {
				done := p.register(sipua.RegisterOptions{Instance: "urn:uuid:ab"})
				req := p.expect("REGISTER")
				user := match(p.t, req.h("Contact"), `sip:(\w+)@`)[1]
				p.reply(req, "200 OK", "Contact: "+strings.NewReplacer("USER", user, "UPPER", strings.ToUpper(user)).Replace(c.contacts))
				b := done.must(p.t).Binding()
				equal(p.t, b.Expires, c.seconds*time.Second)
				equal(p.t, b.GRUU != "", c.hasGRUU)
			})
		})
	}
}

func TestResponseInAnotherSpelling(t *testing.T) {
	for name, edit := range map[string]func(string) string{
		"branch in lower case": func(m string) string {
			_, branch, _ := strings.Cut(m, "branch=")
			return strings.Replace(m, branch[:23], strings.ToLower(branch[:23]), 1)
		},
		"compact names":        strings.NewReplacer("Via:", "v:", "Call-ID:", "i:", "Content-Length:", "l:").Replace,
		"space in the Via":     strings.NewReplacer("SIP/2.0/UDP ", "SIP / 2.0 / UDP ", ";branch=", " ; branch = ").Replace,
		"folded line":          strings.NewReplacer(";branch=", "\r\n ;branch=").Replace,
		"empty reason":         strings.NewReplacer("200 OK", "200 ").Replace,
		"no reason":            strings.NewReplacer("200 OK", "200").Replace,
		"method in lower case": strings.NewReplacer("1 MESSAGE", "1 message").Replace,
		"blank line before":    func(m string) string { return "\r\n" + m },
		"padding after":        func(m string) string { return m + "\x00\r\n" },
	} {
		t.Run(name, func(t *testing.T) {
			scenario(t, sipua.UDP, nil, func(p *peer) {
				done := p.do(message("x"))
				p.write(edit(response(p.expect("MESSAGE"), "200 OK")))
				done.must(p.t)
			})
		})
	}
}
