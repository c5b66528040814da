package mqtttest

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"testing"
)

// Host follows one edge node by the rules of Sparkplug B 3.0, and fails its test at each breach. It shares no code with the node.
type Host struct {
	*Codec
	// Devices has the births that are in force, by name.
	Devices map[string]*Device
	// Samples are all values of the type Double, from births and from data.
	Samples []Sample
	// Story has a line for each birth and death, such as "NBIRTH 0" with its bdSeq, or "DDEATH AT-101".
	Story []string
	// ExpectsGaps has it take a gap in seq for the broker's doing, and pass over all that follows until the node is born again.
	ExpectsGaps bool

	tb      testing.TB
	taken   int
	isAlive bool
	hasGap  bool
	bdSeq   any
	nextSeq int64
}

// Device is what a host knows of one.
type Device struct {
	Birth map[string]Metric
	// Current has the latest metrics that were not historical.
	Current map[string]Metric
}

// Sample is a value with the device ID and the unit of the birth under which it came.
type Sample struct {
	Device, ID, Unit string
	IsFromBirth      bool
	Metric
}

// NewHost has heard nothing yet.
func NewHost(tb testing.TB) *Host {
	tb.Helper()
	return &Host{Codec: NewCodec(tb), tb: tb, Devices: map[string]*Device{}}
}

// Another is a host that has heard nothing yet, and shares this one's decoder.
func (h *Host) Another(tb testing.TB) *Host {
	return &Host{Codec: h.Codec, tb: tb, Devices: map[string]*Device{}}
}

// CatchUp takes those of a growing list of messages that are new.
func (h *Host) CatchUp(all []Message) {
	h.tb.Helper()
	for _, m := range all[h.taken:] {
		for _, breach := range h.take(m) {
			h.tb.Errorf("message %d, on %s: %s", h.taken, m.Topic, breach)
		}
		h.taken++
	}
}

// LoseBroker is for a broker that has died, and has sent no will.
func (h *Host) LoseBroker() {
	h.isAlive = false
	clear(h.Devices)
}

type breaches []string

func (b *breaches) unless(holds bool, format string, args ...any) {
	if !holds {
		*b = append(*b, fmt.Sprintf(format, args...))
	}
}

func (h *Host) take(m Message) (found breaches) {
	levels := strings.Split(m.Topic, "/")
	if levels[1] == "STATE" || levels[2] == "NCMD" {
		return nil
	}
	kind := levels[2]
	p := h.Decode(m.Payload)
	found.unless(len(levels) == map[byte]int{'N': 4, 'D': 5}[kind[0]] && levels[len(levels)-1] != "" && !strings.ContainsAny(m.Topic, "+#"), "the topic is malformed")
	found.unless(!m.IsRetained, "it is retained")
	if kind == "NDEATH" {
		found.unless(m.QoS == 1 && p.Seq == nil, "a death has QoS 1 and no seq")
		return append(found, h.takeDeath(p)...)
	}
	if kind == "NBIRTH" {
		found = append(found, h.takeBirth(p)...)
	}
	h.hasGap = h.ExpectsGaps && kind != "NBIRTH" && (h.hasGap || *p.Seq != h.nextSeq)
	if h.hasGap {
		return found
	}
	found.unless(m.QoS == 0 && p.Timestamp != nil, "it needs QoS 0 and a timestamp")
	found.unless(h.isAlive, "the node is not born")
	found.unless(p.Seq != nil && *p.Seq == h.nextSeq, "seq is not %d", h.nextSeq)
	h.nextSeq = (h.nextSeq + 1) % 256
	for _, metric := range p.Metrics {
		found.unless(metric.Name != "" && metric.Type != "" && metric.Timestamp != nil && metric.Alias == nil, "%q needs a name, a type and a timestamp", metric.Name)
	}
	found.unless(len(found) > 0 || isChronological(p.Metrics), "the metrics that are not historical are out of the order of their times")
	if kind[0] == 'D' && len(found) == 0 {
		found = h.takeOfDevice(kind, levels[4], p)
	}
	return found
}

func isChronological(metrics []Metric) bool {
	current := slices.DeleteFunc(slices.Clone(metrics), func(m Metric) bool { return m.IsHistorical })
	return slices.IsSortedFunc(current, func(a, b Metric) int { return cmp.Compare(*a.Timestamp, *b.Timestamp) })
}

func byName(metrics []Metric) map[string]Metric {
	named := map[string]Metric{}
	for _, m := range metrics {
		named[m.Name] = m
	}
	return named
}

func (h *Host) takeBirth(p Payload) (found breaches) {
	metrics := byName(p.Metrics)
	bdSeq, rebirth := metrics["bdSeq"], metrics["Node Control/Rebirth"]
	found.unless(bdSeq.Type == "Int64" && rebirth.Type == "Boolean" && rebirth.Value == false, "it needs bdSeq, and a rebirth metric that is false")
	found.unless(h.isAlive == (bdSeq.Value == h.bdSeq), "bdSeq is %v after %v; it stays at a rebirth, and only then", bdSeq.Value, h.bdSeq)
	h.LoseBroker()
	h.isAlive = true
	h.bdSeq = bdSeq.Value
	h.nextSeq = 0
	h.Story = append(h.Story, fmt.Sprint("NBIRTH ", bdSeq.Value))
	return found
}

// takeDeath passes over the will of a connection that had no birth.
func (h *Host) takeDeath(p Payload) (found breaches) {
	found.unless(len(p.Metrics) == 1 && p.Metrics[0].Name == "bdSeq" && p.Metrics[0].Type == "Int64", "a death has bdSeq alone")
	if found == nil && h.isAlive && p.Metrics[0].Value == h.bdSeq {
		h.LoseBroker()
		h.Story = append(h.Story, fmt.Sprint("NDEATH ", h.bdSeq))
	}
	return found
}

func (h *Host) takeOfDevice(kind, name string, p Payload) (found breaches) {
	if kind == "DBIRTH" {
		for other := range h.Devices {
			found.unless(!strings.EqualFold(other, name), "%s has been born, and has not died", other)
		}
		for _, m := range p.Metrics {
			found.unless(*m.Timestamp == *p.Timestamp, "%s does not have the birth's time", m.Name)
		}
		h.Devices[name] = &Device{Birth: byName(p.Metrics), Current: map[string]Metric{}}
		found.unless(len(h.Devices[name].Birth) == len(p.Metrics), "a metric is there twice")
	}
	d := h.Devices[name]
	if d == nil {
		return append(found, "the device is not born")
	}
	if kind != "DDATA" {
		h.Story = append(h.Story, kind+" "+name)
	}
	if kind == "DDEATH" {
		delete(h.Devices, name)
	}
	for _, m := range p.Metrics {
		found = append(found, h.takeMetric(name, d, m, kind == "DBIRTH")...)
	}
	return found
}

func (h *Host) takeMetric(name string, d *Device, m Metric, isFromBirth bool) (found breaches) {
	born, last := d.Birth[m.Name], d.Current[m.Name]
	found.unless(born.Type == m.Type, "%s is %s, and was born as %q", m.Name, m.Type, born.Type)
	found.unless(!isFromBirth || !m.IsHistorical, "%s is historical in a birth", m.Name)
	if !m.IsHistorical {
		found.unless(last.Value == nil || m.Type != "Double" || m.ReadAt() >= last.ReadAt(), "%s goes back in time", m.Name)
		d.Current[m.Name] = m
	}
	if m.Type != "Double" {
		return found
	}
	quality := m.Properties["Quality"]
	isKnown := quality.Value == 0.0 || quality.Value == 192.0 || quality.Value == 500.0
	found.unless(quality.Type == "Int32" && isKnown && (m.Value == nil) == (quality.Value == 0.0), "%s is %v with the quality %v", m.Name, m.Value, quality)
	h.Samples = append(h.Samples, Sample{
		Device: name, ID: fmt.Sprint(d.Birth["Properties/Device ID"].Value), Unit: fmt.Sprint(born.Properties["engUnit"].Value), IsFromBirth: isFromBirth, Metric: m,
	})
	return found
}
