package main

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net"
	"os"
	"strings"

	"github.com/mcpttgo/mcptt-go/gm"
	"github.com/mcpttgo/mcptt-go/idm"
	"github.com/mcpttgo/mcptt-go/kms"
	"github.com/mcpttgo/mcptt-go/mcptt"
)

// sipServers are the keys for the SIP URIs to which the steps send their requests.
var sipServers = map[step]string{stepAuthorisation: "addresses.server", stepDocuments: "addresses.cms", stepGroups: "addresses.gms"}

// webServers are the keys for the URLs from which the steps fetch.
var webServers = map[step]string{stepKeys: "addresses.kms", stepDocuments: "addresses.cms_root", stepGroups: "addresses.gms_root"}

// diagnose returns what a failure most likely means, if its text does not say so, and the keys that bear on it.
func diagnose(failure *stepError, cfg mcptt.Config) (sentence string, keys []string) {
	const noKey = "The group server has sent no key that opens. A warning above says why, if one was refused."
	err := failure.cause
	if sentence, keys, ok := diagnoseTLS(err); ok {
		return sentence, keys
	}
	if unreachable, ok := errors.AsType[*serverError](err); ok {
		return "The server cannot be reached from here, or its address is wrong.", []string{unreachable.server.key}
	}
	refusal, ok := errors.AsType[*mcptt.Error](err)
	if !ok {
		refusal = new(mcptt.Error)
	}
	named := keysNamedIn(err)
	unopened := refusal.Warning == 139 || refusal.Warning == 140
	switch {
	case unopened && cfg.Insecure.NoKeys:
		return "The server wants protected bodies, which need keys.", []string{"insecure.no_keys"}
	case refusal.Warning == 139 && cfg.Insecure.ClearSignalling:
		return "The server wants signed bodies.", []string{"insecure.clear_signalling"}
	case unopened:
		return "The server cannot open the protected bodies. Their key is encrypted to its SIP URI, so check that URI first.",
			append(named, sipServers[failure.step])
	case refusal.Warning == 101:
		return "The MCPTT server refuses the access token: the user may lack the MCPTT service, or the token its scope.",
			append(named, scopeKeys(cfg)...)
	case errors.Is(err, mcptt.ErrUnprotected):
		return "", append(named, "insecure.allow_clear_speech")
	case errors.Is(err, gm.ErrNoKey) && cfg.SIP.Proxies[0].Transport == mcptt.TransportUDP:
		return noKey + " Keys come in large requests, which over UDP may be lost as fragments: try TCP.", append(named, "sip.proxies")
	case errors.Is(err, gm.ErrNoKey):
		return noKey, named
	case len(named) > 0:
		return "", named
	case errors.Is(err, mcptt.ErrFloorTimeout):
		return "UDP to the media server is blocked, or that server and the group's document disagree on whether floor control is protected.", []string{"sip.local_ip"}
	case errors.Is(err, mcptt.ErrUnavailable):
		return "No other member is affiliated to the group. Switch a radio on, or call a chat group.", nil
	case errors.Is(err, mcptt.ErrCallEnded):
		return "A call that was going on may just have come to its end. Try again before looking further.", nil
	case httpStatus(err) >= 500:
		return "The server has a fault of its own, which only the operator can mend.", nil
	case failure.step == stepSignIn:
		return diagnoseSignIn(err, cfg)
	case failure.step == stepRegistration:
		return "", registrationKeys(refusal, cfg)
	}
	return diagnoseService(failure, cfg)
}

func diagnoseTLS(err error) (sentence string, keys []string, ok bool) {
	if _, ok := errors.AsType[x509.UnknownAuthorityError](err); ok {
		return "", []string{"tls.ca_file"}, true
	}
	if invalid, ok := errors.AsType[x509.CertificateInvalidError](err); ok && invalid.Reason == x509.Expired {
		return "The server's certificate is out of date, or this device's clock is wrong.", nil, true
	}
	if unreachable, ok := errors.AsType[*serverError](err); ok {
		if _, ok := errors.AsType[x509.HostnameError](err); ok {
			return "Use a name that the server's certificate has.", []string{unreachable.server.key}, true
		}
		if _, ok := errors.AsType[tls.RecordHeaderError](err); ok || errors.Is(err, errNoHandshake) {
			return "The server does not seem to speak TLS on that port.", []string{unreachable.server.key}, true
		}
	}
	// Package tls has no type for a peer's alert.
	if text := err.Error(); strings.Contains(text, "tls: certificate required") || strings.Contains(text, "tls: bad certificate") {
		return "", []string{"tls.cert_file"}, true
	}
	return "", nil, false
}

// diagnoseSignIn goes partly by the text, as package idm has one error for all that may be wrong with its Config.
func diagnoseSignIn(err error, cfg mcptt.Config) (sentence string, keys []string) {
	says := func(text string) bool { return strings.Contains(err.Error(), text) }
	switch {
	case errors.Is(err, idm.ErrCredentials):
		return "", []string{"login.username"}
	case errors.Is(err, idm.ErrDenied):
		return "The identity server does not serve this user. Only the operator can change that.", nil
	case errors.Is(err, idm.ErrInteraction):
		return "Sign in once in a browser, to see what the page asks for. An application can use idm.Browser.", nil
	case errors.Is(err, idm.ErrIDToken):
		return "This device's clock may be wrong.", []string{"idm.issuer"}
	case says("without discovery"):
		return "", []string{"idm.issuer", "idm.keys_url"}
	case says("Issuer"):
		return "", []string{"idm.issuer"}
	case says("invalid_scope"):
		return "", []string{"idm.scopes"}
	case errors.Is(err, idm.ErrConfig), httpStatus(err) == 401 && says("token request"):
		return "", []string{"idm.client_id", "idm.client_secret_env"}
	case says("token request"):
		return "", []string{"idm.token_url"}
	case httpStatus(err) == 405 && !cfg.IdM.UsePOST:
		return "", []string{"idm.use_post"}
	case httpStatus(err) == 400:
		return "", []string{"idm.client_id"}
	}
	return "", []string{"idm.client_id", "idm.auth_url"}
}

func registrationKeys(refusal *mcptt.Error, cfg mcptt.Config) []string {
	call, ok := errors.AsType[*os.SyscallError](refusal.Err)
	refused := refusal.Status == 401 || refusal.Status == 403 || refusal.Status == 407
	switch {
	case ok && call.Syscall == "bind":
		return []string{"sip.local_ip"}
	case refused && cfg.SIP.SIM != nil:
		return []string{"sip.identity", "sip.username", "sim.k_env"}
	case refused:
		return []string{"sip.identity", "sip.username", "sip.password_env"}
	case refusal.Status == 404:
		return []string{"sip.identity", "sip.domain"}
	}
	return []string{"sip.proxies"}
}

// diagnoseService is for the steps that ask the key, configuration, group and MCPTT servers.
func diagnoseService(failure *stepError, cfg mcptt.Config) (sentence string, keys []string) {
	err := failure.cause
	status := httpStatus(err)
	_, unreachable := errors.AsType[net.Error](err)
	switch {
	case failure.step == stepCall:
		return "", nil
	case failure.step == stepInitialConfig && status != 0:
		return "", []string{"config_root", "device_id", "initial_config_file"}
	case failure.step == stepInitialConfig:
		return "", []string{"config_root", "initial_config_file"}
	case status == 401 || status == 403:
		return "The server refuses the access token: the user may lack this service, or the token its scope.", scopeKeys(cfg)
	case errors.Is(err, kms.ErrProtection):
		return "", []string{"kms.keys_file"}
	case errors.Is(err, kms.ErrConfig):
		return "", []string{"kms.uri"}
	case failure.step == stepAuthorisation:
		return "", []string{sipServers[failure.step]}
	case failure.step == stepKeys, status != 0, unreachable, errors.Is(err, errNoDocument):
		return "", []string{webServers[failure.step]}
	}
	return "", []string{webServers[failure.step], sipServers[failure.step]}
}

// scopeKeys returns the key that may have cost the token a scope. Without it, the client asks for them all.
func scopeKeys(cfg mcptt.Config) []string {
	if len(cfg.IdM.Scopes) == 0 {
		return nil
	}
	return []string{"idm.scopes"}
}

// httpStatus returns the status with which an HTTP request was refused, or 0.
func httpStatus(err error) int {
	var refusal interface{ HTTPStatus() int }
	if !errors.As(err, &refusal) {
		return 0
	}
	return refusal.HTTPStatus()
}
