package keyserver

import (
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/beevik/etree"

	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
	"github.com/mcpttgo/mcptt-go/mikey"
)

// answerer returns the content of the <KmsMessage> for a request.
type answerer func(*request) (*etree.Element, *refusal)

func (s *Server) serve(w http.ResponseWriter, httpRequest *http.Request, answer answerer) {
	user, ok := s.authenticate(w, httpRequest)
	if !ok {
		return
	}
	r := &request{Request: httpRequest, user: user, url: "https://" + httpRequest.Host + httpRequest.URL.RequestURI()}
	var message *etree.Element
	refused := s.checkSignature(r)
	if refused == nil {
		message, refused = answer(r)
	}
	root, err := s.response(r, message, refused)
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "application/xml")
	w.Header().Set("Cache-Control", "no-store")
	if refused != nil {
		w.WriteHeader(refused.status)
	}
	_, _ = w.Write(xmldoc.Bytes(root))
}

func (s *Server) answerInit(r *request) (*etree.Element, *refusal) {
	message := newMessage("KmsInit")
	addCertificate(message, "Root", s.Domain())
	return message, internal(addNewKeys(message, r.keys))
}

func (s *Server) answerKeyProv(r *request) (*etree.Element, *refusal) {
	if user := r.PathValue("user"); user != "" && user != string(r.user) {
		return nil, &refusal{http.StatusForbidden, "a user gets no keys but their own"}
	}
	at := time.Now()
	if text := r.PathValue("time"); text != "" {
		stamp, err := strconv.ParseUint(text, 16, 64)
		if err != nil || len(text) != 16 {
			return nil, &refusal{http.StatusBadRequest, "the time is not a 64-bit NTP timestamp in hex"}
		}
		// Of the times that have this timestamp, take the nearest (RFC 5905 6).
		const ntpAtUnixEpoch = 2208988800
		ahead := int32(uint32(stamp>>32) - uint32(at.Unix()+ntpAtUnixEpoch))
		at = at.Add(time.Duration(ahead) * time.Second)
	}
	material, err := s.authority.Issue(string(r.user), s.Domain().Period(at))
	if err != nil {
		return nil, internal(err)
	}
	message := newMessage("KmsKeyProv")
	if err := addKeySet(message, s.Domain(), material, r.keys.current.TrK); err != nil {
		return nil, internal(err)
	}
	return message, internal(addNewKeys(message, r.keys))
}

// answerCertCache sends what was added after the client's version. The version is
// the number of certificates added so far.
func (s *Server) answerCertCache(r *request) (*etree.Element, *refusal) {
	external := s.trusted()
	var have uint64
	if text := r.PathValue("number"); text != "" {
		var err error
		if have, err = strconv.ParseUint(text, 10, 64); err != nil || have > uint64(len(external)) {
			return nil, &refusal{http.StatusBadRequest, "no such version of the cache"}
		}
	}
	message := newMessage("KmsCertCache")
	message.CreateAttr("CacheNum", strconv.Itoa(len(external)))
	for _, domain := range external[have:] {
		addCertificate(message, "External", domain)
	}
	return message, nil
}

func (s *Server) answerCert(r *request) (*etree.Element, *refusal) {
	for _, domain := range slices.Backward(s.trusted()) {
		if domain.URI() == r.PathValue("kms") {
			message := newMessage("KmsCertCache")
			addCertificate(message, "External", domain)
			return message, nil
		}
	}
	return nil, &refusal{http.StatusNotFound, "no certificate for that KMS"}
}

func (s *Server) trusted() []*mikey.Domain {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.external
}

func internal(err error) *refusal {
	if err == nil {
		return nil
	}
	return &refusal{http.StatusInternalServerError, err.Error()}
}
