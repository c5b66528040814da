package journal

import (
	"fmt"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
)

// queueBytes bounds the records that wait in memory while the disk is slow or
// full. It holds about 100,000 readings.
const queueBytes = 32 << 20

// kind is a record's field number in pb.Record.
type kind int

const (
	kindReading kind = 1
	kindEvent   kind = 2
	kindDevice  kind = 3
	kindBackup  kind = 4
)

// row is a record ready for the table.
type row struct {
	kind   kind
	time   time.Time
	device string
	body   []byte
}

func (r row) size() int { return len(r.body) + 100 }

func rowOf(record *pb.Record) (r row, err error) {
	switch entry := record.GetEntry().(type) {
	case *pb.Record_Reading:
		r = row{kind: kindReading, time: entry.Reading.GetTime().AsTime(), device: entry.Reading.GetDeviceId()}
	case *pb.Record_Event:
		r = row{kind: kindEvent, time: entry.Event.GetTime().AsTime(), device: entry.Event.GetDeviceId()}
	case *pb.Record_Device:
		r = row{kind: kindDevice, time: time.Now(), device: entry.Device.GetId()}
	case *pb.Record_Backup:
		r = row{kind: kindBackup, time: entry.Backup.GetTime().AsTime(), device: entry.Backup.GetDeviceId()}
	}
	r.body, err = proto.Marshal(record)
	return r, err
}

// queue holds the records that have not been committed yet.
type queue struct {
	mu    sync.Mutex
	rows  []row
	bytes int

	added, taken int64  // rows that have ever entered and left
	dropped      int    // records lost since the last gap was recorded
	lost         uint64 // ever
	droppedAt    time.Time
	wake         chan struct{}
}

// Append queues a record and returns at once. When the queue is full the record
// is lost, and an event says so once there is room again.
func (j *Journal) Append(record *pb.Record) {
	r, err := rowOf(record)
	q := &j.queue
	q.mu.Lock()
	defer q.mu.Unlock()
	if err != nil || q.bytes+r.size() > queueBytes {
		q.lost++
		q.dropped++
		if q.dropped == 1 {
			q.droppedAt = time.Now()
		}
	} else {
		q.push(r)
	}
	q.nudge()
}

// nudge wakes the writing goroutine.
func (q *queue) nudge() {
	select {
	case q.wake <- struct{}{}:
	default:
	}
}

func (q *queue) push(r row) {
	q.rows, q.bytes = append(q.rows, r), q.bytes+r.size()
	q.added++
}

// nextRows returns about so many bytes of the oldest rows, and leaves them queued until
// they are committed. Once the queue has room again, it adds an event for what was lost.
func (j *Journal) nextRows(bytes int) (rows []row, more bool) {
	q := &j.queue
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.dropped > 0 && q.bytes < queueBytes/2 {
		q.push(j.gap(fmt.Sprintf("%d records since %s were lost, because the journal could not be written", q.dropped, q.droppedAt.UTC().Format(time.RFC3339))))
		q.dropped = 0
	}
	count := 0
	for ; count < len(q.rows) && bytes > 0; count++ {
		bytes -= q.rows[count].size()
	}
	return q.rows[:count], count < len(q.rows)
}

func (q *queue) pop(count int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, r := range q.rows[:count] {
		q.bytes -= r.size()
	}
	q.rows, q.taken = q.rows[count:], q.taken+int64(count)
	if len(q.rows) == 0 {
		q.rows = nil
	}
}

// gap logs a loss of history and makes the event that records it.
func (j *Journal) gap(text string) row {
	j.options.Log.Error("history has a gap", "detail", text)
	return gapRow(j.options.Gateway, time.Now(), text)
}

func (j *Journal) queueGap(text string) {
	r := j.gap(text)
	j.queue.mu.Lock()
	defer j.queue.mu.Unlock()
	j.queue.push(r)
	j.queue.nudge()
}

func gapRow(gateway string, at time.Time, text string) row {
	r, _ := rowOf(&pb.Record{Entry: &pb.Record_Event{Event: &pb.Event{ // only text that is not UTF-8 can fail
		Time: timestamppb.New(at.Truncate(time.Millisecond)), Kind: pb.EventKind_EVENT_KIND_HISTORY_GAP, Text: text, Gateway: gateway,
	}}})
	return r
}
