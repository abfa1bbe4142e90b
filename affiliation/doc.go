// Package affiliation keeps track of which groups an MCPTT user listens to and
// which roles the user holds. It has the documents and the state, and does no
// I/O: package mcptt drives it over SIP.
//
// A user is a member of many groups, but gets the calls of only those to which
// the client has affiliated (TS 24.379 clause 9). A functional alias is a role,
// such as "incident commander", that a user activates so as to be shown and
// called by it (clause 9A). Both work in one way. The client subscribes to its
// status and then publishes the whole list that it wants. The server accepts
// the PUBLISH at once, and says in later NOTIFYs what became of each item.
//
// A [State] turns changes such as "add this group" into those lists. The list
// also changes without the user: a dispatcher can edit it, and an emergency call
// affiliates implicitly. So each list starts from what the server last said, and
// only one is under way at a time.
//
// The other documents are [Command], by which one user asks another to change
// groups, and [GroupData], which tells who is affiliated to a group.
//
// # Limits
//
// A PUBLISH replaces the server's list with no precondition. When it crosses
// someone else's change, State sees that in the NOTIFYs and makes the change
// again. It cannot if the server merges the two NOTIFYs into one.
//
// Affiliating by rule, on entering an area or activating an alias (9.2.1.7), is
// left to the application.
package affiliation
