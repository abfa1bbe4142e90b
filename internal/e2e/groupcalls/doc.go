// Package groupcalls tests group calls from end to end: pre-arranged, chat and
// broadcast calls, who is in them, and regroups.
package groupcalls
