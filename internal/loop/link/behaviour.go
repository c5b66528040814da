package link

import (
	"fmt"
	"strings"
	"time"
)

// Protocol is what a port speaks around the frames.
type Protocol string

// The protocols.
const (
	Raw     Protocol = "raw"
	Telnet  Protocol = "telnet"
	RFC2217 Protocol = "rfc2217"
	HARTIP  Protocol = "hart-ip"
)

// Delivery is how a port hands over the bytes that it receives.
type Delivery uint8

// The kinds of delivery.
const (
	NotLearnt Delivery = iota
	Prompt
	Batches
	WholeFrames
)

// Behaviour is what a link has learnt of its port.
type Behaviour struct {
	Protocol Protocol
	Delivery Delivery
	Batch    int // the bytes at a time, for Batches
	// Lateness is how much later than HART allows replies have begun to arrive.
	Lateness time.Duration
	// ParityChecked says that the port marks each damaged character.
	ParityChecked bool
	Warning       string
}

// String says it in a technician's words. It is empty while there is nothing to tell.
func (b Behaviour) String() string {
	var parts []string
	switch b.Protocol {
	case Telnet:
		parts = append(parts, "the server speaks telnet")
	case RFC2217:
		parts = append(parts, "the server speaks RFC 2217")
	case Raw, HARTIP:
	}
	switch b.Delivery {
	case Prompt:
		parts = append(parts, "the port delivers bytes as they come")
	case Batches:
		parts = append(parts, fmt.Sprintf("the port delivers in batches of %d bytes", b.Batch))
	case WholeFrames:
		parts = append(parts, "the port delivers whole frames")
	case NotLearnt:
	}
	if b.Lateness > 0 {
		parts = append(parts, fmt.Sprintf("replies come up to %s late, and are waited for", b.Lateness))
	}
	if b.Warning != "" {
		parts = append(parts, b.Warning)
	}
	return strings.Join(parts, "; ")
}
