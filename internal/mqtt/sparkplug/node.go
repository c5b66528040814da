package sparkplug

import (
	"maps"
	"slices"
	"time"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/store"
)

// A device's readings wait for its tag until they are this many, or this old. Then it goes by its ID.
const mostHeld, longestHold = 256, 5 * time.Minute

// Selection says what is published.
type Selection interface {
	HasDevice(*pb.Device) bool
	Narrow([]*pb.Variable) []*pb.Variable
}

// Options describe a node for one connection.
type Options struct {
	Address
	BdSeq     uint8
	Version   string
	Selection Selection
	// Devices is the plant, at a moment after the journal's head was Backlog. The records up to there are replayed as historical.
	Devices []*pb.Device
	Backlog int64
}

// Node turns the journal's records into the messages of one connection. It is not safe for concurrent use.
type Node struct {
	options Options
	roster  roster
	holding map[*instrument]struct{}

	seq    uint8
	born   map[string]*birth   // by keyOf the name
	births map[string][]*birth // by device ID
	// unsettled are the devices that a replay may have left with other births than those of the present.
	unsettled map[*instrument]struct{}
	unsent    []Message
}

// NewNode begins with the births of the node and of every device that is online.
func NewNode(o Options) *Node {
	n := &Node{
		options: o, roster: roster{byID: map[string]*instrument{}, byTag: map[string][]*instrument{}},
		holding: map[*instrument]struct{}{}, unsettled: map[*instrument]struct{}{},
	}
	for _, d := range o.Devices {
		n.roster.describe(d)
		n.roster.byID[d.GetId()].variables = o.Selection.Narrow(d.GetVariables())
	}
	n.Rebirth()
	return n
}

// Unsent hands over the messages that are due, which must be published in their order.
func (n *Node) Unsent() []Message {
	messages := n.unsent
	n.unsent = nil
	return messages
}

func (n *Node) send(topic string, at time.Time, metrics []metric) {
	payload := appendVarint(encodePayload(at, metrics), payloadSeq, uint64(n.seq))
	n.seq++
	n.unsent = append(n.unsent, Message{topic, payload})
}

func (n *Node) sendFor(b *birth, kind string, metrics []metric) {
	n.send(n.options.topic(kind)+"/"+b.name, time.Now(), metrics)
}

// Rebirth sends all births again, and counts from 0.
func (n *Node) Rebirth() {
	n.seq = 0
	n.born = map[string]*birth{}
	n.births = map[string][]*birth{}
	now := time.Now()
	n.send(n.options.topic("NBIRTH"), now, nodeMetrics(now, n.options.BdSeq, n.options.Version))
	n.settle(slices.Collect(maps.Values(n.roster.byID)))
}

// Take deals with the journal's next record.
func (n *Node) Take(e store.Entry) {
	isBacklog := e.Sequence <= n.options.Backlog
	if !isBacklog {
		n.settleReplayed()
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
			in.isImpatient = true
			n.release(in)
		}
	}
	if sequence >= n.options.Backlog {
		n.settleReplayed()
	}
	for in := range n.holding {
		sequence = min(sequence, in.held[0].Sequence-1)
	}
	return sequence
}

// NoteDeaths takes the devices that have fallen silent from the plant as it is now, ahead of their records.
func (n *Node) NoteDeaths(present []*pb.Device) {
	for _, d := range present {
		in := n.roster.byID[d.GetId()]
		if in != nil && in.description.GetOnline() && !d.GetOnline() {
			n.takeDescription(d)
		}
	}
}

func (n *Node) takeReading(e store.Entry, isBacklog bool) {
	r := e.GetReading()
	r = &pb.Reading{DeviceId: r.GetDeviceId(), Loop: r.GetLoop(), Tag: r.GetTag(), Time: r.GetTime(), Variables: n.options.Selection.Narrow(r.GetVariables())}
	in := n.roster.get(r.GetDeviceId(), r.GetLoop())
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
	affected := n.roster.describe(d)
	in := n.roster.byID[d.GetId()]
	in.layOut(n.options.Selection.Narrow(d.GetVariables()))
	n.settle(affected)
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
			n.settleReplayed()
			n.publish(in, e.GetReading())
		} else {
			n.replay(in, e.GetReading())
		}
	}
}

// publish sends a reading of a device that is alive.
func (n *Node) publish(in *instrument, r *pb.Reading) {
	if !n.options.Selection.HasDevice(in.description) {
		return
	}
	births := n.births[in.id()]
	if len(births) != 1 || !fitAll(births[0].columns, r.GetVariables()) {
		n.settle([]*instrument{in})
		births = n.births[in.id()]
	}
	if len(births) == 1 && fitAll(births[0].columns, r.GetVariables()) {
		n.sendFor(births[0], "DDATA", dataMetrics(r, false))
	} else {
		n.replay(in, r) // the device has changed its unit while this was held
	}
}

// replay sends a reading of the past. Where the device has had another name, variable or unit since, or has died, it is born as it was.
func (n *Node) replay(in *instrument, r *pb.Reading) {
	then := &pb.Device{Id: in.id(), Loop: r.GetLoop(), Tag: r.GetTag(), LongTag: in.description.GetLongTag()}
	if r.GetTag() == "" {
		then.Tag = in.description.GetTag()
	}
	if !n.options.Selection.HasDevice(then) {
		return
	}
	name := n.roster.nameAt(in, r)
	b := n.born[keyOf(name)]
	if b == nil || b.instrument != in || !fitAll(b.columns, r.GetVariables()) {
		columns := columnsOf(in.variables)
		if b != nil {
			n.unsettled[b.instrument] = struct{}{}
		}
		if b != nil && b.instrument == in {
			columns = b.columns
		}
		b = n.announce(name, in, widened(columns, r.GetVariables()), r.GetTime().AsTime())
		n.unsettled[in] = struct{}{}
	}
	n.sendFor(b, "DDATA", dataMetrics(r, true))
}

// replayHealth goes by the device's last reply, which is the one that has changed its description.
func (n *Node) replayHealth(d *pb.Device) {
	in := n.roster.get(d.GetId(), d.GetLoop())
	b := n.born[keyOf(n.roster.nameOf(in, d.GetTag()))]
	if b == nil || b.instrument != in || !d.GetOnline() || d.GetLastSeenTime() == nil {
		return
	}
	metrics := healthMetrics(d, d.GetLastSeenTime().AsTime())
	for i := range metrics {
		metrics[i].isHistorical = true
	}
	n.sendFor(b, "DDATA", metrics)
}

func dataMetrics(r *pb.Reading, isHistorical bool) []metric {
	metrics := make([]metric, 0, 2*len(r.GetVariables()))
	for _, v := range r.GetVariables() {
		value, quality := sampleMetrics(v, r.GetTime().AsTime())
		value.isHistorical = isHistorical
		quality.isHistorical = isHistorical
		metrics = append(metrics, value, quality)
	}
	return metrics
}
