// Package sipua is a SIP user agent that knows nothing of MCPTT's bodies.
//
// [Dial] makes a client, which sends everything through one outbound proxy
// and takes requests only from it. [NewServer] makes an agent that listens,
// and reaches each peer over the [Flow] that the peer came from. Both offer
// single requests ([Agent.Do]) and four long-lived things: a [Registration],
// a [Publication], a [Subscription] with its [Notifier], and a [Session].
// Each refreshes itself on a timer, and has Done, Err and OnEnd to say when
// and why it ended. None tries again after a fault, and a client whose
// connection dies is finished: its owner dials a new one.
//
// # Handlers
//
// Handlers and callbacks run with no lock held, one at a time and in arrival
// order for each Call-ID. They may call any method and wait for its outcome,
// since responses, ACK, PRACK and CANCEL do not queue behind them. Other
// requests of the same Call-ID do, so a handler that must wait for a person
// returns first: a [Request] can be answered later, from any goroutine.
// At a client, all MESSAGEs outside a dialog count as one Call-ID.
//
// # Use of sipgo
//
// Messages are parsed by sipgo. The transactions are this package's, because
// sipgo's timers are globals and each client has its own T1 and T2. So are the
// sockets, because sipgo's transport layer reorders messages, limits UDP through
// a global, and shows neither a dial, a keep-alive's answer nor the loss of a connection.
//
// # Limits
//
// A message has at most 1 MiB and 512 header fields. Dialogs, transactions
// and queued requests are bounded, and the excess is refused with 503. Routes
// are loose; proxies are found by address or host name, not by NAPTR or SRV.
// An INVITE that this agent sends must carry the offer. A REGISTER or PUBLISH
// that is given up may leave state at the server until that expires. A
// subscription does not wait for its first NOTIFY, as some servers send none.
// The answer in the ACK of a re-INVITE that had no offer is not read.
package sipua
