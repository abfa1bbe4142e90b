// Package script shows how to test against the simulated network: its one test has two
// clients meet a fault, and draws what passed between them and the servers.
//
//	go test ./examples/script -v                         # prints the Mermaid diagram
//	go test ./examples/script -artifacts -outputdir DIR  # keeps it below DIR as flow.mmd
package script
