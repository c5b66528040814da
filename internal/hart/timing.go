package hart

import "time"

// Baud is the bit rate of a Bell 202 loop.
const Baud = 1200

// The data link's timers, in character times.
const (
	SlaveTimeout   = 28 // STO: a device begins its reply within this time
	QuietPrimary   = 33 // RT1: after this much silence the primary may take the wire
	QuietSecondary = 41 // RT1 of the secondary, longer so that the primary wins
	LinkGrant      = 8  // RT2: the pause that gives the other master its turn
	Hold           = 2  // a master that is handed the token starts within this time
)

// CharTime is how long one character takes: start bit, eight data bits, parity and stop bit.
func CharTime(baud int) time.Duration { return 11 * time.Second / time.Duration(baud) }

// QuietTime is the master's RT1, in character times.
func (m Master) QuietTime() int {
	if m == Primary {
		return QuietPrimary
	}
	return QuietSecondary
}
