package hart

import "slices"

// Label is the payload of commands 13 and 18.
type Label struct {
	Tag        string
	Descriptor string
	Date       Date
}

// DecodeLabel leaves empty the fields that a short reply lacks.
func DecodeLabel(data []byte) Label {
	p := payload(data)
	label := Label{Tag: Unpack(p.field(0, TagSize)), Descriptor: Unpack(p.field(TagSize, DescriptorSize))}
	copy(label.Date[:], p.field(TagSize+DescriptorSize, len(label.Date)))
	return label
}

// Encode fails when the tag or the descriptor does not fit packed ASCII.
func (l Label) Encode() ([]byte, error) {
	tag, err := Pack(l.Tag, TagSize)
	if err != nil {
		return nil, err
	}
	descriptor, err := Pack(l.Descriptor, DescriptorSize)
	if err != nil {
		return nil, err
	}
	return slices.Concat(tag, descriptor, l.Date[:]), nil
}

// DecodeMessage reads the payload of commands 12 and 17.
func DecodeMessage(data []byte) string { return Unpack(data[:min(len(data), MessageSize)]) }

// DecodeLongTag reads the payload of commands 20 and 22, and the request of 21.
func DecodeLongTag(data []byte) string { return DecodeLatin1(data[:min(len(data), LongTagSize)]) }

// DecodeAssemblyNumber reads the payload of commands 16 and 19.
func DecodeAssemblyNumber(data []byte) (uint32, error) {
	return payload(data).uint(0, 3), needBytes(ReadAssemblyNumber, data, 3)
}

// DecodeChangeCounter reads the payload of command 38, which is empty before HART 7.
func DecodeChangeCounter(data []byte) (counter uint16, ok bool) {
	return uint16(payload(data).uint(0, 2)), len(data) >= 2
}

// LoopConfig is the payload of commands 6 and 7.
type LoopConfig struct {
	PollAddress PollAddress
	// CurrentOn says that the loop current follows the PV. In multidrop it does not.
	CurrentOn bool
}

// DecodeLoopConfig also reads HART 5's one-byte form, where only address 0 has a live current.
func DecodeLoopConfig(data []byte) (LoopConfig, error) {
	if err := needBytes(ReadLoopConfig, data, 1); err != nil {
		return LoopConfig{}, err
	}
	config := LoopConfig{PollAddress: PollAddress(data[0]), CurrentOn: data[0] == 0}
	if len(data) > 1 {
		config.CurrentOn = data[1] == 1
	}
	return config, nil
}

// Transducer is the reply to command 14.
type Transducer struct {
	Serial                          uint32
	Unit                            UnitCode
	UpperLimit, LowerLimit, MinSpan Float
}

// DecodeTransducer gives NotUsed and NoValue for the fields that a short reply lacks.
func DecodeTransducer(data []byte) Transducer {
	p := payload(data)
	return Transducer{Serial: p.uint(0, 3), Unit: UnitCode(p.enum(3)), UpperLimit: p.float(4), LowerLimit: p.float(8), MinSpan: p.float(12)}
}

// Output is the reply to command 15.
type Output struct {
	AlarmSelection         uint8
	TransferFunction       uint8
	Unit                   UnitCode
	UpperRange, LowerRange Float
	Damping                Float // in seconds
	WriteProtect           uint8
}

// DecodeOutput gives NotUsed and NoValue for the fields that a short reply lacks.
func DecodeOutput(data []byte) Output {
	p := payload(data)
	return Output{
		AlarmSelection: p.enum(0), TransferFunction: p.enum(1), Unit: UnitCode(p.enum(2)),
		UpperRange: p.float(3), LowerRange: p.float(7), Damping: p.float(11), WriteProtect: p.enum(15),
	}
}
