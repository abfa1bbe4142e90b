// Package conformance plays test cases of 3GPP TS 36.579-2 and ETSI TS 104 147-1
// against the scripted peer of package mcptttest, through the public API.
// docs/conformance.md maps the cases to the tests.
package conformance
