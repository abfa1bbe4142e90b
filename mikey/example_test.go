package mikey_test

import (
	"bytes"
	"errors"
	"fmt"
	"log"
	"time"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/mikey"
)

// fromKMS stands in for package kms, which fetches a user's keys. It has this
// key period's and the next, in case the example runs across the change.
func fromKMS(uri string) *mikey.Ring {
	period := home.Domain().Period(time.Now())
	return mikey.NewRing(must(home.KeySet(uri, period)), must(home.KeySet(uri, period+1)))
}

// A caller sends the key of a private call, and both ends derive the SRTP keys.
func Example() {
	caller, callee := fromKMS("sip:engine1@example.org"), fromKMS("sip:medic2@example.org")

	sent, msg, err := caller.Create(mikey.PCK, "sip:medic2@example.org", mikey.SealOptions{})
	if err != nil {
		log.Fatal(err)
	}

	// The message travels in the SDP offer. SIP shows who is calling.
	received, err := callee.Open(msg, mikey.PCK, "sip:engine1@example.org", mikey.OpenOptions{})
	if err != nil {
		log.Fatal(err)
	}
	speak, _, _ := sent.PrivateSpeech()
	listen, _, _ := received.PrivateSpeech()
	fmt.Println("same key:", bytes.Equal(speak.Key, listen.Key))

	_, err = callee.Open(msg, mikey.PCK, "sip:dispatch@example.org", mikey.OpenOptions{})
	fmt.Println("another caller is refused:", errors.Is(err, mikey.ErrSignature))
	// Output:
	// same key: true
	// another caller is refused: true
}

// A group management server sends one key to each member of a group.
func ExampleRing_Seal() {
	server, member := fromKMS("sip:gms@example.org"), fromKMS("sip:medic2@example.org")

	msg, err := server.Seal(mikey.NewKey(mikey.GMK), "sip:medic2@example.org", mikey.SealOptions{
		Parameters: &mikey.Parameters{Groups: []mcid.Group{"sip:fire@example.org"}},
	})
	if err != nil {
		log.Fatal(err)
	}

	gmk, err := member.Open(msg, mikey.GMK, "sip:gms@example.org", mikey.OpenOptions{})
	if err != nil {
		log.Fatal(err)
	}
	// Each talker has an SRTP key of their own, which every member can derive.
	srtp, err := gmk.GroupSpeech(gmk.UserKeyID("sip:engine1@example.org"))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(gmk.Parameters().Groups, len(srtp.Key), len(srtp.Salt), len(srtp.MKI))
	// Output: [sip:fire@example.org] 16 12 8
}

// The numbers are those of TS 33.180 F.2.1.2.
func ExampleDomain_UID() {
	certificate := home.Domain().Config() // kms.example.org, with periods of 30 days
	domain, err := mikey.NewDomain(certificate)
	if err != nil {
		log.Fatal(err)
	}
	period := domain.Period(time.Date(2014, 1, 26, 10, 7, 14, 0, time.UTC))
	fmt.Println(period, domain.UID("sip:user@example.org", period))
	// Output: 1388 OoH7FMOx0P5DycV3EE1VptgXiL/S8JdDxFV3RqWgNTs=
}
