package hart

// longestPayloads bounds the replies to the standard commands that polling uses.
// Each has a few bytes to spare, since later revisions append fields.
var longestPayloads = map[Command]int{
	ReadIdentity:         24,
	ReadPV:               8,
	ReadDynamicVariables: 24,
	ReadLoopConfig:       4,
	ReadClassifications:  8,
	ReadLabel:            24,
	ReadLongTag:          LongTagSize,
	ReadAdditionalStatus: MaxStatusBytes,
	ReadAssignments:      8,
}

// LongestReply is the most characters that a reply to the request is expected to have, with its preambles.
func (f Frame) LongestReply() int {
	payload, known := longestPayloads[Command(f.Command)]
	switch {
	case Command(f.Command) == ReadVariables:
		payload = 1 + SlotSize*len(f.Data) + stampSize
	case !known:
		payload = MaxData - statusSize
	}
	return MaxPreambles + f.Size() - len(f.Data) + statusSize + payload
}

// IsPoll reports whether the request, or the one that it passes to a sub-device, reads values or the identity.
func (f Frame) IsPoll() bool {
	command := Command(f.Command)
	if command == SendToSubDevice {
		_, inner, err := DecodeTunnelRequest(f.Data)
		return err == nil && inner.IsPoll()
	}
	return command == ReadIdentity || command.HasValues()
}
