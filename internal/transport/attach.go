package transport

// These set the unexported field that holds the network of a public configuration. They are here,
// and take any type, so that the public API shows nothing of them. The package of each type sets its own when it loads.
var (
	// AttachClient takes a *mcptt.Config.
	AttachClient func(config any, n Network)
	// AttachSimulator takes a *mcptttest.Options. The configurations that the simulator gives out have its network.
	AttachSimulator func(options any, n Network)
)
