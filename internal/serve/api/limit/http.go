package limit

import (
	"net/http"
	"slices"
	"time"
)

const (
	// piece is how much of an answer a client must read to show that it has not stalled.
	piece = 16 << 10
	// sendTimeout is how long an HTTP client may leave a piece unread.
	sendTimeout = time.Minute
)

// Writer sends an HTTP answer piece by piece, each with a deadline of its own. So an answer may take any time while its client keeps reading.
type Writer struct {
	http.ResponseWriter
	Reservation *Reservation
}

// Unwrap serves http.ResponseController.
func (w Writer) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (w Writer) Write(p []byte) (written int, err error) {
	defer w.endWait()
	for part := range slices.Chunk(p, piece) {
		w.beginWait()
		n, err := w.ResponseWriter.Write(part)
		written += n
		if err != nil {
			return written, err
		}
	}
	return written, nil
}

// FlushError serves http.ResponseController.
func (w Writer) FlushError() error {
	defer w.endWait()
	w.beginWait()
	return http.NewResponseController(w.ResponseWriter).Flush()
}

func (w Writer) beginWait() {
	w.Reservation.WaitForClient()
	_ = http.NewResponseController(w.ResponseWriter).SetWriteDeadline(time.Now().Add(sendTimeout)) // if the connection has failed, the write says so
}

func (w Writer) endWait() {
	w.Reservation.Resume()
	w.Reservation.conn.forgetAcknowledgements()
}
