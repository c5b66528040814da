package journal

import (
	"bytes"
	"database/sql"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"time"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/store"
)

// This file says how a record is stored, and tells whether a stored one is intact.
//
// A body is a hartgate.v1.Record, followed by the CRC-32C of those bytes as the fixed32 field 15. The checksum is
// part of the body so that it goes with every copy, and because SQLite reads a whole table to add a column to it.

const checksumTag = 15<<3 | byte(protowire.Fixed32Type)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// kind is a record's field number in pb.Record.
type kind int64

const (
	// kindLost, with an empty body, is the placeholder of a damaged record whose loss has been reported.
	kindLost    kind = 0
	kindReading kind = 1
	kindEvent   kind = 2
	kindDevice  kind = 3
	kindBackup  kind = 4
)

// row is a record as the table has it. The other columns repeat the body, for searching.
type row struct {
	kind   kind
	time   time.Time
	device string
	body   []byte
}

func (r row) size() int { return len(r.body) + 100 }

func rowOf(record *pb.Record) (row, error) {
	r := columnsOf(record, time.Now())
	encoded, err := proto.Marshal(record)
	r.body = appendChecksum(encoded, encoded)
	return r, err
}

// columnsOf makes a row without its body. A description has no time of its own, and gets the given one.
func columnsOf(record *pb.Record, describedAt time.Time) row {
	switch entry := record.GetEntry().(type) {
	case *pb.Record_Reading:
		return row{kind: kindReading, time: entry.Reading.GetTime().AsTime(), device: entry.Reading.GetDeviceId()}
	case *pb.Record_Event:
		return row{kind: kindEvent, time: entry.Event.GetTime().AsTime(), device: entry.Event.GetDeviceId()}
	case *pb.Record_Device:
		return row{kind: kindDevice, time: describedAt, device: entry.Device.GetId()}
	case *pb.Record_Backup:
		return row{kind: kindBackup, time: entry.Backup.GetTime().AsTime(), device: entry.Backup.GetDeviceId()}
	}
	return row{}
}

func appendChecksum(to, encoded []byte) []byte {
	sum := crc32.Checksum(encoded, castagnoli)
	return binary.LittleEndian.AppendUint32(append(to, checksumTag), sum)
}

// condition is what checking a row has found.
type condition uint8

const (
	intact condition = iota
	// wrongColumns is a row whose body has a good checksum, while its other columns disagree with the body.
	wrongColumns
	damaged
	// lost is the placeholder of a record that was found damaged earlier.
	lost
)

func (c condition) needsMending() bool { return c == wrongColumns || c == damaged }

// check decodes a row. The record is empty if the row is damaged or lost.
func (r row) check() (*pb.Record, condition) {
	if r.kind == kindLost && len(r.body) == 0 {
		return new(pb.Record), lost
	}
	record, hasChecksum := decode(r.body)
	own := columnsOf(record, r.time)
	agrees := own.kind == r.kind && own.device == r.device && own.time.UnixMicro() == r.time.UnixMicro()
	switch {
	case record != nil && agrees:
		return record, intact
	case record != nil && hasChecksum:
		return record, wrongColumns
	}
	return new(pb.Record), damaged
}

// decode returns nil for a body that is damaged.
func decode(body []byte) (record *pb.Record, hasChecksum bool) {
	_, _, size := protowire.ConsumeField(body)
	if size < 0 {
		return nil, false
	}
	encoded, checksum := body[:size], body[size:]
	hasChecksum = len(checksum) > 0
	var room [8]byte
	if hasChecksum && !bytes.Equal(checksum, appendChecksum(room[:0], encoded)) {
		return nil, true
	}
	record = new(pb.Record)
	err := proto.Unmarshal(encoded, record)
	if err != nil || record.GetEntry() == nil || !hasChecksum && !isPlausible(record, size) {
		return nil, hasChecksum
	}
	return record, hasChecksum
}

// recordColumns is what scanRecord reads.
const recordColumns = "sequence, kind, time, device, body"

// checkedRecord is a row of the records that has been read and checked.
type checkedRecord struct {
	store.Entry
	condition condition
	columns   row // its columns, without the body
	// mayBeDescription looks at both the column and the body, since either may be the damaged one.
	mayBeDescription bool
}

func scanRecord(rows *sql.Rows) (c checkedRecord, err error) {
	var micros int64
	var body sql.RawBytes
	err = rows.Scan(&c.Sequence, (*int64)(&c.columns.kind), &micros, &c.columns.device, &body)
	if err != nil {
		return c, fmt.Errorf("%w: %w", errBadRow, err)
	}
	c.columns.time = time.UnixMicro(micros)
	whole := c.columns
	whole.body = body
	c.Record, c.condition = whole.check()
	field, _, _ := protowire.ConsumeTag(body)
	c.mayBeDescription = c.columns.kind == kindDevice || kind(field) == kindDevice
	return c, nil
}
