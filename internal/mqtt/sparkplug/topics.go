package sparkplug

import (
	"encoding/json"
	"strings"
	"time"
	"unicode"
)

const namespace = "spBv1.0"

// Address names an edge node.
type Address struct{ Group, Node string }

func (a Address) topic(kind string) string {
	return namespace + "/" + a.Group + "/" + kind + "/" + a.Node
}

// CommandTopic is where hosts send the node commands.
func (a Address) CommandTopic() string { return a.topic("NCMD") }

// StateTopic is where a host says whether it is online.
func StateTopic(host string) string { return namespace + "/STATE/" + host }

// Message is what a node publishes. It is never retained.
type Message struct {
	Topic   string
	Payload []byte
}

// Death is the node's will, and its last message before it disconnects.
func (a Address) Death(bdSeq uint8) Message {
	now := time.Now()
	return Message{a.topic("NDEATH"), encodePayload(now, []metric{{name: bdSeqMetric, time: now, value: int64Of(int64(bdSeq))}})}
}

// AsID puts an underscore for each character that may not be in one level of a topic.
func AsID(text string) string {
	return strings.Map(func(r rune) rune {
		if strings.ContainsRune("/+#", r) || !unicode.IsGraphic(r) {
			return '_'
		}
		return r
	}, strings.TrimSpace(text))
}

// HostState follows what a primary host says of itself.
type HostState struct {
	IsOnline  bool
	timestamp float64
}

// Note takes a STATE message. It passes over one that is older than the last, such as the late will of a host that has already returned.
func (h *HostState) Note(payload []byte) {
	var said struct {
		Online    *bool
		Timestamp float64
	}
	err := json.Unmarshal(payload, &said)
	if err == nil && said.Online != nil && said.Timestamp >= h.timestamp {
		h.IsOnline = *said.Online
		h.timestamp = said.Timestamp
	}
}
