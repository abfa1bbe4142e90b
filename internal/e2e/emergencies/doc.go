// Package emergencies tests emergency and imminent peril calls, alerts, and the
// location that goes with them, from end to end.
package emergencies
