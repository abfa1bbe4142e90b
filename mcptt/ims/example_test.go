package ims_test

import (
	"context"
	"encoding/hex"
	"fmt"
	"log"

	"github.com/mcpttgo/mcptt-go/mcptt/ims"
)

func ExampleFromIMSI() {
	id, err := ims.FromIMSI("234150999999999", 2)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(id.Domain)
	fmt.Println(id.Private)
	fmt.Println(id.Public)
	// Output:
	// ims.mnc015.mcc234.3gppnetwork.org
	// 234150999999999@ims.mnc015.mcc234.3gppnetwork.org
	// sip:234150999999999@ims.mnc015.mcc234.3gppnetwork.org
}

func ExampleInstanceFromIMEI() {
	fmt.Println(ims.InstanceFromIMEI("904201560257637"))
	// Output: urn:gsma:imei:90420156-025763-0 <nil>
}

// A client calls Authenticate by itself. The values here are those of test set
// 1 of TS 35.208.
func ExampleSoftSIM() {
	k, _ := hex.DecodeString("465b5ce8b199b49faa5f0a2ee238a6bc")
	op, _ := hex.DecodeString("cdc202d5123e20f62b6d676ac72cb318")
	sim, err := ims.NewSoftSIM(ims.SoftSIMConfig{K: k, OP: op})
	if err != nil {
		log.Fatal(err)
	}

	nonce, _ := hex.DecodeString("23553cbe9637a89d218ae64dae47bf35" + "55f328b43577b9b94a9ffac354dfafb3")
	challenge := ims.Challenge{RAND: [16]byte(nonce), AUTN: [16]byte(nonce[16:])}
	answer, err := sim.Authenticate(context.Background(), challenge)
	fmt.Printf("RES %x, SQN %x, %v\n", []byte(answer.RES), sim.SQN(), err)

	// A challenge is good only once.
	_, err = sim.Authenticate(context.Background(), challenge)
	fmt.Println(err)
	// Output:
	// RES a54211d5e3ba50bf, SQN ff9bb4d0b607, <nil>
	// the SIM and the network disagree on the sequence number
}
