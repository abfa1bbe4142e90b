package mikey

import "errors"

// Causes to look for with [errors.Is]. An error about an argument, such as an empty URI, may have none.
var (
	// ErrMalformed means that the input is not a MIKEY-SAKKE I_MESSAGE.
	ErrMalformed = errors.New("mikey: malformed message")
	// ErrPurpose means that a key is not of the kind that was asked for.
	ErrPurpose = errors.New("mikey: wrong kind of key")
	// ErrNoKeySet means that the ring lacks the keys for a time, or for the
	// recipient of a message. Fetching keys from the KMS may help.
	ErrNoKeySet = errors.New("mikey: no key set")
	// ErrUnknownDomain means that the parameters of the sender's KMS are missing.
	ErrUnknownDomain = errors.New("mikey: unknown KMS")
	// ErrSignature means that the expected sender did not sign the message.
	ErrSignature = errors.New("mikey: not signed by the expected sender")
	// ErrDecrypt means that a signed message's key or its parameters do not open.
	ErrDecrypt = errors.New("mikey: cannot decrypt")
	// ErrPolicy means that a signed message asks for SRTP in a form that is not supported. The error's text names the parameter.
	ErrPolicy = errors.New("mikey: cannot obey the SRTP policy")
	// ErrInvalidKey means that keys or parameters given to this package are wrong.
	ErrInvalidKey = errors.New("mikey: invalid key")

	// ErrRevoked means that the sender has withdrawn the key.
	ErrRevoked = errors.New("mikey: key is revoked")
	// ErrErased means that [Key.Erase] was called.
	ErrErased = errors.New("mikey: key is erased")
	// ErrNotActive means that the key's activation time has not come.
	ErrNotActive = errors.New("mikey: key is not active yet")
	// ErrExpired means that the key's expiry time has passed.
	ErrExpired = errors.New("mikey: key has expired")
)
