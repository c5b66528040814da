package sparkplug

import (
	"maps"
	"slices"
	"time"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/devices/match"
	"github.com/hartgate/hartgate/internal/store"
)

// A device's readings wait for its tag until they are this many, or this old. Then it goes by its ID.
const mostHeld, longestHold = 256, 5 * time.Minute

// Options describe a node for one connection.
type Options struct {
	Address
	BdSeq   uint8
	Version string
	Names   Names
	Filter  match.Filter
	// Devices is the plant, at a moment after the journal's head was Backlog. The records up to there are replayed as historical.
	Devices []*pb.Device
	Backlog int64
}

// Node turns the journal's records into the messages of one connection. It is not safe for concurrent use.
type Node struct {
	options  Options
	registry registry
	holding  map[*instrument]struct{}

	seq    uint8
	born   map[string]*birth   // by keyOf the name
	births map[string][]*birth // by device ID
	// unsettled are the devices that a replay may have left with other births than those of the present.
	unsettled map[*instrument]struct{}
	unsent    []unsentMessage
}

// unsentMessage is a message that gets its time and its seq when it is sent.
type unsentMessage struct {
	kind    Kind
	topic   string
	metrics []metric
}

// NewNode begins with the births of the node and of every device that is online.
func NewNode(o Options) *Node {
	n := &Node{options: o}
	n.Rebirth(o.Devices, o.Backlog)
	return n
}

// Rebirth drops what is unsent or held, and begins again with the births. Its arguments are as in Options.
// The records after the last that Reached has returned must be taken again.
func (n *Node) Rebirth(devices []*pb.Device, backlog int64) {
	known := n.registry.byID
	*n = Node{
		options: n.options, registry: registry{names: n.options.Names, byID: map[string]*instrument{}, byTag: map[string][]*instrument{}},
		holding: map[*instrument]struct{}{}, unsettled: map[*instrument]struct{}{}, born: map[string]*birth{}, births: map[string][]*birth{},
	}
	n.options.Backlog = backlog
	for _, d := range devices {
		n.registry.describe(d)
		in := n.registry.byID[d.GetId()]
		in.variables = n.options.Filter.Narrow(d.GetVariables())
		in.hasTagWaitExpired = known[d.GetId()] != nil && known[d.GetId()].hasTagWaitExpired
	}
	n.unsent = []unsentMessage{{NodeBirth, n.options.topic(NodeBirth), nodeMetrics(n.options.BdSeq, n.options.Version)}}
	n.syncBirths(slices.Collect(maps.Values(n.registry.byID)))
}

// NextKind says whether a message is due, and its kind.
func (n *Node) NextKind() (kind Kind, isDue bool) {
	if len(n.unsent) == 0 {
		return "", false
	}
	return n.unsent[0].kind, true
}

// Next hands over the message that is due, which must be published at once.
func (n *Node) Next() Message {
	next := n.unsent[0]
	n.unsent = n.unsent[1:]
	payload := appendVarint(encodePayload(time.Now(), next.metrics), payloadSeq, uint64(n.seq))
	n.seq++
	return Message{next.kind, next.topic, payload}
}

func (n *Node) sendFor(b *birth, kind Kind, metrics []metric) {
	n.unsent = append(n.unsent, unsentMessage{kind, n.options.topic(kind) + "/" + b.name, metrics})
}

// Take deals with the journal's next record.
func (n *Node) Take(e store.Entry) {
	isBacklog := e.Sequence <= n.options.Backlog
	if !isBacklog {
		n.syncReplayedBirths()
	}
	switch {
	case e.GetReading() != nil:
		n.takeReading(e, isBacklog)
	case e.GetDevice() != nil && isBacklog:
		n.replayHealth(e.GetDevice())
	case e.GetDevice() != nil:
		n.takeDescription(e.GetDevice())
	}
}

// Reached notes that all records up to a sequence number have been taken, and returns the last up to which none is held back.
func (n *Node) Reached(sequence int64) (sent int64) {
	for in := range n.holding {
		if time.Since(in.heldSince) >= longestHold || len(in.held) >= mostHeld {
			in.hasTagWaitExpired = true
			n.release(in)
		}
	}
	if sequence >= n.options.Backlog {
		n.syncReplayedBirths()
	}
	for in := range n.holding {
		sequence = min(sequence, in.held[0].Sequence-1)
	}
	return sequence
}

// NotePresent takes from the plant as it is now, ahead of the records, which devices have fallen silent, and the values for any further birth.
func (n *Node) NotePresent(present []*pb.Device) {
	for _, d := range present {
		in := n.registry.byID[d.GetId()]
		if in == nil {
			continue
		}
		in.ahead = d.GetVariables()
		in.aheadAt = time.Now()
		if in.description.GetOnline() && !d.GetOnline() {
			n.takeDescription(d)
		}
	}
}

func (n *Node) takeReading(e store.Entry, isBacklog bool) {
	r := e.GetReading()
	r = &pb.Reading{DeviceId: r.GetDeviceId(), Loop: r.GetLoop(), Tag: r.GetTag(), Time: r.GetTime(), Variables: n.options.Filter.Narrow(r.GetVariables())}
	in := n.registry.get(r.GetDeviceId(), r.GetLoop())
	if !isBacklog {
		in.absorb(r)
	}
	isDead := !in.description.GetOnline()
	switch {
	case len(r.GetVariables()) == 0:
	case isBacklog && (in.hasName() || isDead):
		n.replay(in, r)
	case !isBacklog && in.isAlive():
		n.publish(in, r)
	case !isDead || slices.ContainsFunc(r.GetVariables(), hasValue):
		n.hold(in, store.Entry{Sequence: e.Sequence, Record: &pb.Record{Entry: &pb.Record_Reading{Reading: r}}})
	}
}

func (n *Node) takeDescription(d *pb.Device) {
	affected := n.registry.describe(d)
	in := n.registry.byID[d.GetId()]
	in.layOut(n.options.Filter.Narrow(d.GetVariables()))
	n.syncBirths(affected)
	if in.hasName() || !d.GetOnline() {
		n.release(in)
	}
}

func (n *Node) hold(in *instrument, e store.Entry) {
	if in.held == nil {
		in.heldSince = time.Now()
	}
	in.held = append(in.held, e)
	n.holding[in] = struct{}{}
}

// release sends the held readings as historical, but for a last one that is still current.
func (n *Node) release(in *instrument) {
	held := in.held
	in.held = nil
	delete(n.holding, in)
	for i, e := range held {
		isCurrent := i == len(held)-1 && e.Sequence > n.options.Backlog && in.isAlive()
		if isCurrent {
			n.syncReplayedBirths()
			n.publish(in, e.GetReading())
		} else {
			n.replay(in, e.GetReading())
		}
	}
}

// publish sends a reading of a device that is alive. It is historical if the birth has overtaken it.
func (n *Node) publish(in *instrument, r *pb.Reading) {
	if !n.options.Filter.HasDevice(match.NamesOf(in.description)) {
		return
	}
	births := n.births[in.id()]
	if len(births) != 1 || !fitAll(births[0].columns, r.GetVariables()) {
		n.syncBirths([]*instrument{in})
		births = n.births[in.id()]
	}
	if len(births) == 1 && fitAll(births[0].columns, r.GetVariables()) {
		n.sendFor(births[0], DeviceData, n.dataMetrics(r, births[0].isNewerThan(r)))
	} else {
		n.replay(in, r) // the device has changed its unit while this was held
	}
}

// replay sends a reading of the past. Where the device has had another name, variable or unit since, or has died, it is born as it was.
func (n *Node) replay(in *instrument, r *pb.Reading) {
	if !n.options.Filter.HasDevice(match.NamesIn(r, in.description)) {
		return
	}
	name := n.registry.nameAt(in, r)
	b := n.born[n.options.Names.keyOf(name)]
	if b == nil || b.instrument != in || !fitAll(b.columns, r.GetVariables()) {
		columns := columnsOf(in.variables)
		if b != nil {
			n.unsettled[b.instrument] = struct{}{}
		}
		if b != nil && b.instrument == in {
			columns = b.columns
		}
		b = n.announce(name, in, widened(columns, r.GetVariables()))
		n.unsettled[in] = struct{}{}
	}
	n.sendFor(b, DeviceData, n.dataMetrics(r, true))
}

// replayHealth goes by the device's last reply, which is the one that has changed its description.
func (n *Node) replayHealth(d *pb.Device) {
	in := n.registry.get(d.GetId(), d.GetLoop())
	b := n.born[n.options.Names.keyOf(n.registry.nameOf(in, d.GetTag()))]
	if b == nil || b.instrument != in || !d.GetOnline() || d.GetLastSeenTime() == nil {
		return
	}
	metrics := healthMetrics(d)
	for i := range metrics {
		metrics[i].time = d.GetLastSeenTime().AsTime()
		metrics[i].isHistorical = true
	}
	n.sendFor(b, DeviceData, metrics)
}

func (n *Node) dataMetrics(r *pb.Reading, isHistorical bool) []metric {
	metrics := make([]metric, 0, 2*len(r.GetVariables()))
	for _, v := range r.GetVariables() {
		value, quality := sampleMetrics(n.options.Names, v, r.GetTime().AsTime())
		value.isHistorical = isHistorical
		quality.isHistorical = isHistorical
		metrics = append(metrics, value, quality)
	}
	return metrics
}
