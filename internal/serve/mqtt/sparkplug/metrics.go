package sparkplug

import (
	"slices"
	"strings"
	"time"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
)

// This file says which metrics there are. Their names are a contract. A variable's name has no slash, so it clashes with none of the others.

const (
	bdSeqMetric   = "bdSeq"
	rebirthMetric = "Node Control/Rebirth"
	qualityFolder = "Quality/"
)

// The values of the property Quality. Sparkplug has no uncertain, and such a value must not pass for good.
const qualityBad, qualityGood, qualityStale = 0, 192, 500

func nodeMetrics(bdSeq uint8, version string) []metric {
	return []metric{
		{name: bdSeqMetric, value: int64Of(int64(bdSeq))},
		{name: rebirthMetric, value: booleanOf(false)},
		{name: "Properties/Version", value: stringOf(version)},
	}
}

func hasValue(v *pb.Variable) bool { return v.Value != nil && v.GetQuality() != pb.Quality_QUALITY_BAD }

// sampleMetrics are a variable's value and its quality. A bad value is null.
func sampleMetrics(names Names, v *pb.Variable, at time.Time) (value, quality metric) {
	name := names.ofVariable(v.GetName())
	number, grade := nullOf(typeDouble), int32Of(qualityBad)
	if hasValue(v) {
		number = doubleOf(v.GetValue())
		grade = int32Of(qualityStale)
	}
	if hasValue(v) && v.GetQuality() == pb.Quality_QUALITY_GOOD {
		grade = int32Of(qualityGood)
	}
	value = metric{name: name, time: at, value: number, properties: []property{{"Quality", grade}}}
	quality = metric{name: qualityFolder + name, time: at, value: stringOf(v.GetQuality().String())}
	return value, quality
}

// birthMetrics are sampleMetrics with what a host learns only from a birth. They have the birth's time,
// since a host may pass over what is older than the last death. A property says when the value was read.
func birthMetrics(names Names, v *pb.Variable) []metric {
	value, quality := sampleMetrics(names, v, time.Time{})
	value.properties = append(value.properties,
		property{"engUnit", stringOf(v.GetUnit())},
		property{"ucum", stringOf(v.GetUcum())},
		property{"hartUnitCode", int32Of(int32(v.GetUnitCode()))},
		property{"hartSlot", stringOf(v.GetSlot())})
	if v.GetTime() != nil {
		value.properties = append(value.properties, property{"birthValueTime", int64Of(v.GetTime().AsTime().UnixMilli())})
	}
	return []metric{value, quality}
}

func healthMetrics(d *pb.Device) []metric {
	var texts []string
	for _, diagnostic := range d.GetDiagnostics() {
		texts = append(texts, diagnostic.GetText())
	}
	return []metric{
		{name: "Status/Health", value: stringOf(d.GetHealth().String())},
		{name: "Status/Health Code", value: int32Of(int32(d.GetHealth()))},
		{name: "Status/Diagnostics", value: stringOf(strings.Join(texts, "; "))},
	}
}

// descriptionMetrics are all of a device's metrics but its variables, always in the same order.
func descriptionMetrics(d *pb.Device) []metric {
	address := nullOf(typeInt32)
	if d.PollAddress != nil {
		address = int32Of(int32(d.GetPollAddress()))
	}
	return append(healthMetrics(d), []metric{
		{name: "Properties/Device ID", value: stringOf(d.GetId())},
		{name: "Properties/Tag", value: stringOf(d.GetTag())},
		{name: "Properties/Long Tag", value: stringOf(d.GetLongTag())},
		{name: "Properties/Description", value: stringOf(d.GetDescription())},
		{name: "Properties/Manufacturer", value: stringOf(d.GetManufacturer())},
		{name: "Properties/Model", value: stringOf(d.GetModel())},
		{name: "Properties/Loop", value: stringOf(d.GetLoop())},
		{name: "Properties/Poll Address", value: address},
	}...)
}

// column is what a birth says of a variable.
type column struct {
	name, slot, unit, ucum string
	unitCode               uint32
}

func columnOf(v *pb.Variable) column {
	return column{v.GetName(), v.GetSlot(), v.GetUnit(), v.GetUcum(), v.GetUnitCode()}
}

// fits reports whether a sample may be sent under the column. One without a value has no unit to get wrong.
func (c column) fits(v *pb.Variable) bool {
	return c == columnOf(v) || c.name == v.GetName() && !hasValue(v)
}

// blank is the column without a value.
func (c column) blank() *pb.Variable {
	return &pb.Variable{Name: c.name, Slot: c.slot, Unit: c.unit, Ucum: c.ucum, UnitCode: c.unitCode, Quality: pb.Quality_QUALITY_BAD}
}

func columnsOf(variables []*pb.Variable) (columns []column) {
	for _, v := range variables {
		columns = append(columns, columnOf(v))
	}
	return columns
}

// fitAll reports whether each of the samples has a column.
func fitAll(columns []column, samples []*pb.Variable) bool {
	return !slices.ContainsFunc(samples, func(v *pb.Variable) bool {
		return !slices.ContainsFunc(columns, func(c column) bool { return c.fits(v) })
	})
}

// widened adds or replaces the columns that some samples need.
func widened(columns []column, samples []*pb.Variable) []column {
	columns = slices.Clone(columns)
	for _, v := range samples {
		i := slices.IndexFunc(columns, func(c column) bool { return c.name == v.GetName() })
		switch {
		case i < 0:
			columns = append(columns, columnOf(v))
		case !columns[i].fits(v):
			columns[i] = columnOf(v)
		}
	}
	return columns
}
