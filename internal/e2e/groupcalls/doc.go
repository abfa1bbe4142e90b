// Package groupcalls tests group calls from end to end: pre-arranged, chat and
// broadcast calls, regroups, emergencies, alerts and location.
package groupcalls
