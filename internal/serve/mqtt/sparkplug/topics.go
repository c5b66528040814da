package sparkplug

import (
	"encoding/json"
	"time"
)

const namespace = "spBv1.0"

// Address names an edge node.
type Address struct{ Group, Node string }

// Kind is the type of a message, as its topic names it.
type Kind string

// The kinds of message that a node sends while it is alive.
const (
	NodeBirth   Kind = "NBIRTH"
	DeviceBirth Kind = "DBIRTH"
	DeviceData  Kind = "DDATA"
	DeviceDeath Kind = "DDEATH"
)

// Kinds lists them.
var Kinds = []Kind{NodeBirth, DeviceBirth, DeviceData, DeviceDeath}

func (a Address) topic(kind Kind) string {
	return namespace + "/" + a.Group + "/" + string(kind) + "/" + a.Node
}

// Filter matches the topics of the node's messages of one kind.
func (a Address) Filter(kind Kind) string { return a.topic(kind) + "/#" }

// CommandTopic is where hosts send the node commands.
func (a Address) CommandTopic() string { return a.topic("NCMD") }

// StateTopic is where a host says whether it is online.
func StateTopic(host string) string { return namespace + "/STATE/" + host }

// Message is what a node publishes. It is never retained.
type Message struct {
	Kind    Kind
	Topic   string
	Payload []byte
}

// Death is the node's will, and its last message before it disconnects.
func (a Address) Death(bdSeq uint8) Message {
	return Message{"NDEATH", a.topic("NDEATH"), encodePayload(time.Now(), []metric{{name: bdSeqMetric, value: int64Of(int64(bdSeq))}})}
}

// HostState follows what a primary host says of itself.
type HostState struct {
	IsOnline  bool
	timestamp float64
}

// HostNews is what a STATE message means for a node that is sending.
type HostNews uint8

const (
	// HostMissedNothing means that the host is as it was, or has come online.
	HostMissedNothing HostNews = iota
	// HostHasLeft means that the host was online, and is not.
	HostHasLeft
	// HostHasRestarted means that the host is online in a new session, and the will of its last one has not come yet.
	HostHasRestarted
)

// Note takes a STATE message. It passes over one that is older than the last, such as the late will of a host that has already returned.
func (h *HostState) Note(payload []byte) HostNews {
	var said struct {
		Online    *bool
		Timestamp float64
	}
	err := json.Unmarshal(payload, &said)
	if err != nil || said.Online == nil || said.Timestamp < h.timestamp {
		return HostMissedNothing
	}
	before := *h
	h.IsOnline = *said.Online
	h.timestamp = said.Timestamp
	switch {
	case before.IsOnline && !h.IsOnline:
		return HostHasLeft
	case before.IsOnline && h.timestamp > before.timestamp:
		return HostHasRestarted
	}
	return HostMissedNothing
}
