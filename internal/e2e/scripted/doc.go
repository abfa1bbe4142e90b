// Package scripted plays the server's part against a whole client: TestProcedures
// from the clauses of TS 24.379, and TestPeerQuirks as servers that depart from them do.
package scripted
