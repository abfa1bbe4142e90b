package idm

import (
	"crypto"
	"net/http"
)

// The scopes of TS 33.180 B.4.2.2 that an MCPTT client needs, one for each server.
const (
	ScopePTT    = "3gpp:mc:ptt_service"
	ScopeKeys   = "3gpp:mc:ptt_key_management_service"
	ScopeConfig = "3gpp:mc:ptt_config_management_service"
	ScopeGroups = "3gpp:mc:ptt_group_management_service"
)

// DefaultRedirectURL is the redirect URI in the examples of TS 33.180 B.4.2.
const DefaultRedirectURL = "http://3gpp.mcptt/cb"

// Config describes the IdM server and this application's registration with it.
//
// Give the two endpoints, or an Issuer that is an https URL. What is left empty
// is found by OpenID Connect discovery. For a server without discovery, give the
// endpoints, the Issuer, and Keys or KeysURL.
type Config struct {
	// ClientID is the application's name at the IdM server. It is required.
	ClientID string
	// ClientSecret is set if the operator issued one.
	ClientSecret Secret
	// RedirectURL is the registered redirect URI; [DefaultRedirectURL] if empty.
	// This package never connects to it.
	RedirectURL string
	// Scopes replaces the four MCPTT scopes. "openid" is always asked for.
	Scopes []string

	// AuthURL and TokenURL are <idms-auth-endpoint> and <idms-token-endpoint> of
	// the UE initial configuration.
	AuthURL, TokenURL string
	// Issuer is the "iss" of the server's ID tokens. It need not be a URL.
	Issuer string
	// KeysURL is where the server publishes its signing keys as a JWK set.
	KeysURL string
	// Keys are the server's RSA, ECDSA or Ed25519 signing keys. When set, no
	// others are fetched.
	Keys []crypto.PublicKey

	// HTTPClient holds the TLS settings; http.DefaultClient if nil. Its cookies
	// and its redirect policy are not used.
	HTTPClient *http.Client
	// UsePOST sends the authentication request of a [Password] sign-in by POST,
	// not GET (TS 24.482 6.2.1 note 2).
	UsePOST bool
	// AllowMissingNonce accepts an ID token that does not echo the request's
	// nonce, which leaves PKCE and TLS as its only ties to this sign-in. A wrong
	// nonce is still refused.
	AllowMissingNonce bool
	// AllowMissingIDToken accepts a token response without an ID token. The MCPTT ID then comes from
	// the access token, whose signature, issuer and expiry are verified. No nonce ties that to this sign-in.
	AllowMissingIDToken bool
}
