// Package calls tests calls from end to end, between clients on a simulated
// network: group and private calls, pre-established sessions, floor control,
// emergencies, regroups, alerts and location. TestProcedures plays the server's
// part from the clauses of TS 24.379, and TestPeerQuirks that of servers that depart from them.
package calls
