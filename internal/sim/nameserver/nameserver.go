// Package nameserver is the simulated network's DNS. It lives in memory, and asks no other server.
package nameserver

import (
	"context"
	"encoding/binary"
	"io"
	"net"
	"net/netip"
	"strings"

	"golang.org/x/net/dns/dnsmessage"
)

const typeNAPTR = dnsmessage.Type(35)

// Zone holds the records of each name. Names are in lower case and have no final dot.
type Zone map[string]Records

// Records are those of one name.
type Records struct {
	NAPTR     []NAPTR
	SRV       []net.SRV
	Addresses []netip.Addr
}

// NAPTR is a record that points to SRV records (RFC 3263 4.1).
type NAPTR struct {
	Order, Preference uint16
	Service           string // such as "SIP+D2T"
	Replacement       string
}

// Resolver returns a resolver that knows the zone, and beyond it only the hosts file.
func (z Zone) Resolver() *net.Resolver {
	return &net.Resolver{PreferGo: true, Dial: func(context.Context, string, string) (net.Conn, error) {
		client, server := net.Pipe()
		go z.serve(server)
		return client, nil
	}}
}

// serve answers on a stream (RFC 1035 4.2.2) until the client closes it.
func (z Zone) serve(conn net.Conn) {
	defer conn.Close()
	for {
		var length uint16
		if binary.Read(conn, binary.BigEndian, &length) != nil {
			return
		}
		query := make([]byte, length)
		if _, err := io.ReadFull(conn, query); err != nil {
			return
		}
		answer, err := z.Answer(query)
		if err != nil {
			return
		}
		if _, err := conn.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(answer))), answer...)); err != nil {
			return
		}
	}
}

// Answer returns the response to a query.
func (z Zone) Answer(query []byte) ([]byte, error) {
	var p dnsmessage.Parser
	header, err := p.Start(query)
	if err != nil {
		return nil, err
	}
	question, err := p.Question()
	if err != nil {
		return nil, err
	}
	m := dnsmessage.Message{
		Header:    dnsmessage.Header{ID: header.ID, Response: true, Authoritative: true, RecursionAvailable: true},
		Questions: []dnsmessage.Question{question},
	}
	records, known := z[strings.ToLower(strings.TrimSuffix(question.Name.String(), "."))]
	if !known {
		m.RCode = dnsmessage.RCodeNameError
	}
	for _, body := range records.ofType(question.Type) {
		m.Answers = append(m.Answers, dnsmessage.Resource{
			Header: dnsmessage.ResourceHeader{Name: question.Name, Class: dnsmessage.ClassINET}, Body: body,
		})
	}
	return m.Pack()
}

func (r Records) ofType(t dnsmessage.Type) (bodies []dnsmessage.ResourceBody) {
	if t == typeNAPTR {
		for _, record := range r.NAPTR {
			bodies = append(bodies, &dnsmessage.UnknownResource{Type: t, Data: record.data()})
		}
	}
	if t == dnsmessage.TypeSRV {
		for _, record := range r.SRV {
			target := dnsmessage.MustNewName(record.Target + ".")
			bodies = append(bodies, &dnsmessage.SRVResource{Priority: record.Priority, Weight: record.Weight, Port: record.Port, Target: target})
		}
	}
	for _, address := range r.Addresses {
		switch {
		case t == dnsmessage.TypeA && address.Is4():
			bodies = append(bodies, &dnsmessage.AResource{A: address.As4()})
		case t == dnsmessage.TypeAAAA && address.Is6():
			bodies = append(bodies, &dnsmessage.AAAAResource{AAAA: address.As16()})
		}
	}
	return bodies
}

// data is the record's wire form: the flag "s", the service, no regular expression, and the replacement's labels.
func (n NAPTR) data() []byte {
	data := binary.BigEndian.AppendUint16(nil, n.Order)
	data = binary.BigEndian.AppendUint16(data, n.Preference)
	for _, text := range append([]string{"s", n.Service, ""}, strings.Split(n.Replacement+".", ".")...) {
		data = append(data, byte(len(text)))
		data = append(data, text...)
	}
	return data
}
