package sipdns

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"time"

	"golang.org/x/crypto/cryptobyte"
	"golang.org/x/net/dns/dnsmessage"

	"github.com/mcpttgo/mcptt-go/internal/transport"
)

const (
	resolvConf = "/etc/resolv.conf"
	typeNAPTR  = dnsmessage.Type(35)
	// maxDatagram is more than a name server may send to a query without EDNS.
	maxDatagram = 4096
)

// naptr is a NAPTR record (RFC 3403 4.1), without the regular expression, which SIP leaves empty.
type naptr struct {
	order, preference uint16
	flags, service    string
	replacement       string
}

// nameServers returns those that a resolv.conf lists: none if there is no such file, as on Android and Windows.
func nameServers(path string) (servers []string) {
	text, _ := os.ReadFile(path)
	for line := range strings.Lines(string(text)) {
		fields := strings.Fields(line)
		if len(fields) < 2 || fields[0] != "nameserver" {
			continue
		}
		if address, err := netip.ParseAddr(fields[1]); err == nil {
			servers = append(servers, netip.AddrPortFrom(address, 53).String())
		}
	}
	return servers
}

type dialFunc = func(ctx context.Context, network, address string) (net.Conn, error)

// lookupNAPTR returns a domain's records, the best first, or none if no server tells. The standard resolver lacks this type.
func (q Query) lookupNAPTR(ctx context.Context, servers []string, domain string) []naptr {
	dial := q.resolver().Dial
	if dial == nil {
		dial = transport.DialFunc(transport.OrSystem(q.Network))
	} else if len(servers) == 0 {
		servers = []string{"127.0.0.1:53"} // what the standard resolver would give to its Dial
	}
	name, err := dnsmessage.NewName(domain)
	if err != nil {
		return nil
	}
	question := dnsmessage.Question{Name: name, Type: typeNAPTR, Class: dnsmessage.ClassINET}
	for i, server := range servers {
		// Each server gets its share of the time that is left.
		deadline, _ := ctx.Deadline()
		share, cancel := context.WithTimeout(ctx, time.Until(deadline)/time.Duration(len(servers)-i))
		answer, err := exchange(share, dial, "udp", server, question)
		if err == nil && answer.truncated {
			answer, err = exchange(share, dial, "tcp", server, question)
		}
		cancel()
		if err == nil {
			return answer.records
		}
	}
	return nil
}

// exchange asks one server once.
func exchange(ctx context.Context, dial dialFunc, network, server string, question dnsmessage.Question) (answer, error) {
	var random [2]byte
	_, _ = rand.Read(random[:]) // never fails
	id := binary.BigEndian.Uint16(random[:])
	query, err := (&dnsmessage.Message{
		Header: dnsmessage.Header{ID: id, RecursionDesired: true}, Questions: []dnsmessage.Question{question},
	}).Pack()
	if err != nil {
		return answer{}, err
	}
	conn, err := dial(ctx, network, server)
	if err != nil {
		return answer{}, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	// As with net.Resolver.Dial, the connection's type decides the framing.
	read := readDatagram
	if _, datagrams := conn.(net.PacketConn); !datagrams {
		read = readFramed
		query = append(binary.BigEndian.AppendUint16(nil, uint16(len(query))), query...)
	}
	if _, err := conn.Write(query); err != nil {
		return answer{}, err
	}
	for {
		message, err := read(conn)
		if err != nil {
			return answer{}, err
		}
		if a, err := parseAnswer(message, id, question); !errors.Is(err, errStray) {
			return a, err
		}
	}
}

func readDatagram(r io.Reader) ([]byte, error) {
	message := make([]byte, maxDatagram)
	n, err := r.Read(message)
	return message[:n], err
}

func readFramed(r io.Reader) ([]byte, error) {
	var length uint16
	if err := binary.Read(r, binary.BigEndian, &length); err != nil {
		return nil, err
	}
	message := make([]byte, length)
	_, err := io.ReadFull(r, message)
	return message, err
}

type answer struct {
	truncated bool
	records   []naptr
}

var errStray = errors.New("the DNS message does not answer the question")

func parseAnswer(message []byte, id uint16, asked dnsmessage.Question) (answer, error) {
	var p dnsmessage.Parser
	header, err := p.Start(message)
	if err != nil || header.ID != id || !header.Response {
		return answer{}, errStray
	}
	if header.RCode != dnsmessage.RCodeSuccess && header.RCode != dnsmessage.RCodeNameError {
		return answer{}, errors.New("the name server answers " + header.RCode.String())
	}
	questions, err := p.AllQuestions()
	if err != nil || len(questions) != 1 || questions[0].Type != asked.Type || !strings.EqualFold(questions[0].Name.String(), asked.Name.String()) {
		return answer{}, errStray
	}
	if header.Truncated {
		return answer{truncated: true}, nil
	}
	resources, err := p.AllAnswers()
	if err != nil {
		return answer{}, err
	}
	var a answer
	for _, resource := range resources {
		unknown, ok := resource.Body.(*dnsmessage.UnknownResource)
		if !ok || unknown.Type != typeNAPTR {
			continue
		}
		if record, ok := parseNAPTR(unknown.Data, message); ok {
			a.records = append(a.records, record)
		}
	}
	slices.SortStableFunc(a.records, func(x, y naptr) int {
		return cmp.Or(cmp.Compare(x.order, y.order), cmp.Compare(x.preference, y.preference))
	})
	return a, nil
}

func parseNAPTR(data cryptobyte.String, message []byte) (naptr, bool) {
	var (
		record                     naptr
		flags, service, expression cryptobyte.String
	)
	ok := data.ReadUint16(&record.order) && data.ReadUint16(&record.preference) &&
		data.ReadUint8LengthPrefixed(&flags) && data.ReadUint8LengthPrefixed(&service) && data.ReadUint8LengthPrefixed(&expression)
	if !ok {
		return naptr{}, false
	}
	record.flags, record.service = string(flags), string(service)
	record.replacement, ok = parseName(data, message)
	return record, ok
}

// parseName reads a domain name. A replacement should not be compressed, but old servers point into the message.
func parseName(data cryptobyte.String, message []byte) (string, bool) {
	const (
		maxSteps = 128 // labels and pointers
		pointer  = 0xc0
	)
	var labels []string
	for range maxSteps {
		if len(data) >= 2 && data[0]&pointer == pointer {
			offset := int(data[0]&^pointer)<<8 | int(data[1])
			data = message[min(offset, len(message)):]
			continue
		}
		var label cryptobyte.String
		if !data.ReadUint8LengthPrefixed(&label) {
			break
		}
		if label.Empty() {
			return strings.Join(labels, ".") + ".", true
		}
		labels = append(labels, string(label))
	}
	return "", false
}
