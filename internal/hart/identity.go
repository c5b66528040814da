package hart

import "encoding/binary"

// Identity is the reply to commands 0, 11 and 21.
type Identity struct {
	ID               DeviceID
	RequestPreambles uint8
	Revision         uint8 // the major revision of HART
	DeviceRevision   uint8
	SoftwareRevision uint8
	HardwareRevision uint8
	Signalling       uint8
	Flags            uint8
	// Manufacturer is zero where a HART 7 device leaves it out.
	Manufacturer Manufacturer

	// HasCounter says that the next four fields, from HART 6, were sent.
	HasCounter     bool
	ReplyPreambles uint8
	LastVariable   uint8
	ChangeCounter  uint16
	Extended       ExtendedStatus

	Distributor Manufacturer // from HART 7
	Profile     uint8        // from HART 7
}

// FlagBridge marks an I/O system: a device with sub-devices behind it.
const FlagBridge = 0x04

const identityMarker = 254

// DecodeIdentity reads the fields that the device's own HART revision defines.
// Older devices put other things behind them.
func DecodeIdentity(data []byte) (Identity, error) {
	if err := needBytes(ReadIdentity, data, 12); err != nil {
		return Identity{}, err
	}
	p := payload(data)
	id := Identity{
		ID:               DeviceID{p[1], p[2], p[9], p[10], p[11]},
		RequestPreambles: p[3],
		Revision:         p[4],
		DeviceRevision:   p[5],
		SoftwareRevision: p[6],
		HardwareRevision: p[7] >> 3,
		Signalling:       p[7] & 7,
		Flags:            p[8],
		Manufacturer:     Manufacturer(p[1]),
	}
	if id.Revision >= 6 && len(p) >= 16 {
		id.HasCounter = true
		id.ReplyPreambles, id.LastVariable = p[12], p[13]
		id.ChangeCounter = uint16(p.uint(14, 2))
		id.Extended = ExtendedStatus(p.uint(16, 1))
	}
	if id.Revision >= 7 {
		id.Manufacturer = Manufacturer(p.uint(17, 2))
		id.Distributor = Manufacturer(p.uint(19, 2))
		id.Profile = uint8(p.uint(21, 1))
	}
	return id, nil
}

// Encode writes the layout of the identity's HART revision.
func (id Identity) Encode() []byte {
	out := []byte{
		identityMarker, id.ID[0], id.ID[1], id.RequestPreambles, id.Revision, id.DeviceRevision,
		id.SoftwareRevision, id.HardwareRevision<<3 | id.Signalling&7, id.Flags, id.ID[2], id.ID[3], id.ID[4],
	}
	if id.Revision >= 6 {
		out = binary.BigEndian.AppendUint16(append(out, id.ReplyPreambles, id.LastVariable), id.ChangeCounter)
		out = append(out, byte(id.Extended))
	}
	if id.Revision >= 7 {
		out = binary.BigEndian.AppendUint16(out, uint16(id.Manufacturer))
		out = append(binary.BigEndian.AppendUint16(out, uint16(id.Distributor)), id.Profile)
	}
	return out
}

// IsIOSystem reports whether the device has sub-devices. Some HART 5 devices
// set the flag and mean nothing by it.
func (id Identity) IsIOSystem() bool { return id.Revision >= 7 && id.Flags&FlagBridge != 0 }
