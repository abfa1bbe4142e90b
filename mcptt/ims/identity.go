package ims

import (
	"errors"
	"fmt"
	"strings"
)

// Identity is how an IMS network knows a subscriber (TS 23.003 13). It is
// separate from the MCPTT ID, which names the person who signs in.
type Identity struct {
	Private string // the name that authenticates (IMPI)
	Public  string // the SIP URI that is registered (IMPU)
	Domain  string // the home network's
}

// FromIMSI derives the identity of a card that has no ISIM application
// (TS 23.003 13.2, 13.3, 13.4B). The IMSI does not show whether its network
// code has 2 or 3 digits; the card's administrative data does.
//
// The public identity is a temporary one, only for registering. The network
// then names the one to use.
func FromIMSI(imsi string, mncDigits int) (Identity, error) {
	if mncDigits != 2 && mncDigits != 3 {
		return Identity{}, fmt.Errorf("ims: a network code has 2 or 3 digits, not %d", mncDigits)
	}
	if !digits(imsi) || len(imsi) <= 3+mncDigits || len(imsi) > 15 {
		return Identity{}, errors.New("ims: an IMSI is a country code, a network code and a subscriber number, at most 15 digits in all")
	}
	domain := fmt.Sprintf("ims.mnc%03s.mcc%s.3gppnetwork.org", imsi[3:3+mncDigits], imsi[:3])
	private := imsi + "@" + domain
	return Identity{Private: private, Public: "sip:" + private, Domain: domain}, nil
}

// InstanceFromIMEI returns the URN with which a device that has an IMEI names
// itself when it registers (TS 23.003 13.8). The check digit may be left out.
func InstanceFromIMEI(imei string) (string, error) {
	if !digits(imei) || len(imei) != 14 && len(imei) != 15 {
		return "", errors.New("ims: an IMEI has 14 digits, or 15 with its check digit")
	}
	// A device sends zero in place of the check digit (TS 23.003 6.2.1).
	return "urn:gsma:imei:" + imei[:8] + "-" + imei[8:14] + "-0", nil
}

func digits(s string) bool { return strings.Trim(s, "0123456789") == "" }
