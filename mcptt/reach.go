package mcptt

// StepReachability is the step of starting in which a request from the network must arrive.
// It runs beside the steps that follow service authorisation.
const StepReachability Step = "reachability"
