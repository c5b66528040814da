// Package explain describes a frame for people and programs.
package explain

import (
	"encoding/hex"
	"fmt"

	"github.com/hartgate/hartgate/internal/hart"
)

// Frame is all that can be told of one frame. Its JSON names are part of the decode command's contract.
type Frame struct {
	Kind        string `json:"kind"`
	Master      string `json:"master"`
	Burst       bool   `json:"burst,omitempty"`
	PollAddress *uint8 `json:"pollAddress,omitempty"`
	LongAddress string `json:"longAddress,omitempty"`
	Command     uint16 `json:"command"`
	CommandName string `json:"commandName,omitempty"`

	ResponseCode  *uint8   `json:"responseCode,omitempty"`
	ResponseClass string   `json:"responseClass,omitempty"`
	ResponseText  string   `json:"responseText,omitempty"`
	DeviceStatus  *uint8   `json:"deviceStatus,omitempty"`
	StatusFlags   []string `json:"statusFlags,omitempty"`

	Data string `json:"data"`
	// Problem says why the data could not be read as its command's.
	Problem string `json:"problem,omitempty"`
	Payload

	address  hart.Address
	findUnit UnitFinder
}

// Payload holds the fields of the standard commands. Those that a frame lacks are left out.
type Payload struct {
	DeviceID         string  `json:"deviceId,omitempty"`
	Manufacturer     string  `json:"manufacturer,omitempty"`
	HARTRevision     *uint8  `json:"hartRevision,omitempty"`
	DeviceRevision   *uint8  `json:"deviceRevision,omitempty"`
	SoftwareRevision *uint8  `json:"softwareRevision,omitempty"`
	Preambles        *uint8  `json:"preambles,omitempty"`
	ChangeCounter    *uint16 `json:"changeCounter,omitempty"`

	Tag            string  `json:"tag,omitempty"`
	LongTag        string  `json:"longTag,omitempty"`
	Descriptor     string  `json:"descriptor,omitempty"`
	Date           string  `json:"date,omitempty"`
	Message        string  `json:"message,omitempty"`
	AssemblyNumber *uint32 `json:"assemblyNumber,omitempty"`

	ConfiguredAddress *hart.PollAddress `json:"configuredAddress,omitempty"`
	LoopCurrentOn     *bool             `json:"loopCurrentOn,omitempty"`

	RangeUnit   string   `json:"rangeUnit,omitempty"`
	LowerRange  *float64 `json:"lowerRange,omitempty"`
	UpperRange  *float64 `json:"upperRange,omitempty"`
	Damping     *float64 `json:"damping,omitempty"`
	LimitUnit   string   `json:"limitUnit,omitempty"`
	LowerLimit  *float64 `json:"lowerLimit,omitempty"`
	UpperLimit  *float64 `json:"upperLimit,omitempty"`
	MinimumSpan *float64 `json:"minimumSpan,omitempty"`

	Classifications []string   `json:"classifications,omitempty"`
	Codes           []int      `json:"codes,omitempty"`
	LoopCurrent     *float64   `json:"loopCurrent,omitempty"`
	PercentOfRange  *float64   `json:"percentOfRange,omitempty"`
	Variables       []Variable `json:"variables,omitempty"`
	DeviceTime      string     `json:"deviceTime,omitempty"`

	// Inner is the frame that command 77 carries.
	Inner *Frame `json:"inner,omitempty"`
}

// Variable is one value in a frame.
type Variable struct {
	Slot           string   `json:"slot,omitempty"`
	Code           *uint8   `json:"code,omitempty"`
	Value          *float64 `json:"value,omitempty"`
	UnitCode       uint8    `json:"unitCode"`
	Unit           string   `json:"unit"`
	Classification string   `json:"classification,omitempty"`
	Quality        string   `json:"quality,omitempty"`
	Limit          string   `json:"limit,omitempty"`
}

// UnitFinder gives the unit of a value from the device with an address. Some codes have a meaning only for a model or a variable.
type UnitFinder func(hart.Address, hart.Measurement) hart.Unit

// Describe explains a frame, with the units of HART's own tables.
func Describe(f hart.Frame) Frame {
	return DescribeWith(f, func(_ hart.Address, m hart.Measurement) hart.Unit { return hart.LookupUnit(m.Unit, m.Class) })
}

// DescribeWith explains a frame from a device whose units are known.
func DescribeWith(f hart.Frame, findUnit UnitFinder) Frame {
	out := Frame{Kind: f.Kind.String(), Master: f.Master.String(), Burst: f.Burst, address: f.Address, findUnit: findUnit}
	if f.Address.IsLong() {
		out.LongAddress = f.Address.String()
	} else {
		out.PollAddress = new(uint8(f.Address.Poll()))
	}
	var command hart.Command
	var data []byte
	var err error
	if f.Kind == hart.STX {
		request := f.Request()
		command, data = request.Command, request.Data
		err = out.readRequest(command, data)
	} else {
		reply := f.Reply()
		command, data = reply.Command, reply.Data
		out.ResponseCode, out.DeviceStatus = new(uint8(reply.Code)), new(uint8(reply.Status))
		out.ResponseClass, out.ResponseText = reply.Code.Class().String(), reply.Code.Meaning(command)
		out.addFlags(&hart.DeviceFlags, byte(reply.Status))
		if reply.Code.HasData() {
			err = out.readReply(command, data)
		}
	}
	out.Command, out.CommandName, out.Data = uint16(command), command.Name(), hex.EncodeToString(data)
	if err != nil {
		out.Problem = err.Error()
	}
	return out
}

func (f *Frame) addFlags(set *hart.FlagSet, bits byte) {
	for _, flag := range set.Set(bits) {
		f.StatusFlags = append(f.StatusFlags, flag.Code)
	}
}

func (f *Frame) readRequest(command hart.Command, data []byte) error {
	switch command {
	case hart.ReadVariables, hart.ReadPlainVariables:
		for _, code := range data {
			f.Codes = append(f.Codes, int(code))
		}
	case hart.ReadIdentityByTag:
		f.Tag = hart.DecodeLabel(data).Tag
	case hart.ReadIdentityByLongTag:
		f.LongTag = hart.DecodeLongTag(data)
	case hart.WritePollAddress, hart.WriteMessage, hart.WriteLabel, hart.WriteAssemblyNumber, hart.WriteLongTag, hart.ResetConfigChanged:
		return f.readReply(command, data) // a write's reply echoes its request
	case hart.SendToSubDevice:
		return f.readInner(hart.DecodeTunnelRequest(data))
	default:
	}
	return nil
}

func (f *Frame) readInner(_ hart.Route, inner hart.Frame, err error) error {
	if err == nil {
		f.Inner = new(DescribeWith(inner, f.findUnit))
	}
	return err
}

func (f *Frame) readReply(command hart.Command, data []byte) error {
	switch command {
	case hart.ReadIdentity, hart.ReadIdentityByTag, hart.ReadIdentityByLongTag:
		return f.readIdentity(data)
	case hart.ReadPV, hart.ReadLoopCurrent, hart.ReadDynamicVariables, hart.ReadVariables, hart.ReadPlainVariables:
		return f.readValues(command, data)
	case hart.SendToSubDevice:
		return f.readInner(hart.DecodeTunnelReply(data))
	case hart.ReadAdditionalStatus:
		// The frame does not tell the revision, so the bytes are read as HART 7 has them.
		for index, bits := range data {
			if flags := hart.AdditionalFlags(7, index); flags != nil {
				f.addFlags(flags, bits)
			}
		}
		return nil
	default:
		return f.readSetting(command, data)
	}
}

func (f *Frame) readSetting(command hart.Command, data []byte) error {
	switch command {
	case hart.ReadLabel, hart.WriteLabel:
		label := hart.DecodeLabel(data)
		f.Tag, f.Descriptor, f.Date = label.Tag, label.Descriptor, label.Date.String()
	case hart.ReadMessage, hart.WriteMessage:
		f.Message = hart.DecodeMessage(data)
	case hart.ReadLongTag, hart.WriteLongTag:
		f.LongTag = hart.DecodeLongTag(data)
	case hart.ReadAssemblyNumber, hart.WriteAssemblyNumber:
		number, err := hart.DecodeAssemblyNumber(data)
		if err != nil {
			return err
		}
		f.AssemblyNumber = &number
	case hart.ReadLoopConfig, hart.WritePollAddress:
		config, err := hart.DecodeLoopConfig(data)
		if err != nil {
			return err
		}
		f.ConfiguredAddress, f.LoopCurrentOn = &config.PollAddress, &config.CurrentOn
	case hart.ResetConfigChanged:
		if counter, ok := hart.DecodeChangeCounter(data); ok {
			f.ChangeCounter = &counter
		}
	case hart.ReadTransducer:
		t := hart.DecodeTransducer(data)
		f.LimitUnit, f.LowerLimit, f.UpperLimit, f.MinimumSpan = f.unitOfPV(t.Unit), number(t.LowerLimit), number(t.UpperLimit), number(t.MinSpan)
	case hart.ReadOutput:
		o := hart.DecodeOutput(data)
		f.RangeUnit, f.LowerRange, f.UpperRange, f.Damping = f.unitOfPV(o.Unit), number(o.LowerRange), number(o.UpperRange), number(o.Damping)
	case hart.ReadClassifications:
		for _, class := range hart.DecodeClassifications(data) {
			f.Classifications = append(f.Classifications, class.String())
		}
	case hart.ReadAssignments:
		for _, code := range hart.DecodeAssignments(data) {
			f.Codes = append(f.Codes, int(code))
		}
	default:
	}
	return nil
}

func (f *Frame) unitOfPV(code hart.UnitCode) string {
	return f.findUnit(f.address, hart.Measurement{Code: hart.CodePV, Unit: code}).Symbol
}

func (f *Frame) readIdentity(data []byte) error {
	id, err := hart.DecodeIdentity(data)
	if err != nil {
		return err
	}
	f.DeviceID, f.Manufacturer = id.ID.String(), id.Manufacturer.String()
	f.HARTRevision, f.DeviceRevision, f.SoftwareRevision, f.Preambles = &id.Revision, &id.DeviceRevision, &id.SoftwareRevision, &id.RequestPreambles
	if id.HasCounter {
		f.ChangeCounter = &id.ChangeCounter
	}
	f.addFlags(&hart.ExtendedFlags, byte(id.Extended))
	return nil
}

func (f *Frame) readValues(command hart.Command, data []byte) error {
	values, err := hart.DecodeValues(command, data)
	f.LoopCurrent, f.PercentOfRange = number(values.LoopCurrent), number(values.Percent)
	f.addFlags(&hart.ExtendedFlags, byte(values.Extended))
	if values.HasStamp {
		f.DeviceTime = fmt.Sprint(values.Stamp.Duration())
	}
	for _, m := range values.Measurements {
		v := Variable{UnitCode: uint8(m.Unit), Unit: f.findUnit(f.address, m).Symbol, Classification: m.Class.String()}
		if !m.IsUnused() {
			v.Value = number(m.Value)
		}
		if slot, ok := m.Code.Dynamic(); ok {
			v.Slot = hart.DynamicNames[slot]
		}
		if command == hart.ReadVariables || command == hart.ReadPlainVariables {
			v.Code = new(uint8(m.Code))
		}
		if m.HasStatus {
			v.Quality, v.Limit = m.Status.Quality().String(), m.Status.Limit().String()
		}
		f.Variables = append(f.Variables, v)
	}
	return err
}

func number(f hart.Float) *float64 {
	if v, ok := f.Value(); ok {
		return &v
	}
	return nil
}
