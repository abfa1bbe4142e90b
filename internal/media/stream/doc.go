// Package stream runs the media plane of the client: the sockets, SRTP, floor
// control and timers of a call. Call signalling drives it.
//
// An on-demand call goes:
//
//	session, _ := plane.Open(ctx, config)
//	call, _ := session.NewCall(callConfig) // from now on, early packets are kept
//	call.PressImplicitly(options)          // if the offer has mc_implicit_request
//	session.DescribeOffer(offer)           // or DescribeAnswer
//	session.Negotiate(exchange)            // at each SDP answer
//	call.Answered()                        // at the 200 (OK)
//	talk, _ := call.Talk(ctx, options)
//	session.Close()
//
// A pre-established session follows each Negotiate with [Session.CheckPaths], and
// then carries calls in turn: ours from NewCall before the REFER, and the
// server's from [Incoming.Accept]. [Call.Close] frees it for the next.
//
// # Callbacks
//
// Callbacks run one at a time, in order, with the session's lock held, as do the
// methods of [Keys]. They must neither block nor call into the session, its call
// or its talk: they hand over to a queue or a goroutine. Any of them may be nil.
//
// # Cost
//
// A session has two goroutines, one for each socket, and one timer that runs only
// while something is due. Speech is sent from the goroutine that writes it. A
// listener may fall 20 s behind in a burst before it loses frames, and at most 32
// bursts are open at once.
package stream
