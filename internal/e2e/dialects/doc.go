// Package dialects runs a radio's main jobs against the simulator with the habits of other servers.
package dialects
