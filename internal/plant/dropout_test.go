package plant

import (
	"testing"
	"time"

	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

func TestALengthOfTimeHasAtMostTwoUnits(t *testing.T) {
	for length, want := range map[time.Duration]string{
		45 * time.Second:               "45 s",
		59700 * time.Millisecond:       "1 min",
		12*time.Minute + 5*time.Second: "12 min 5 s",
		time.Hour - 10*time.Second:     "59 min 50 s",
		2*time.Hour - 10*time.Second:   "2 h",
		27*time.Hour + 20*time.Minute:  "1 d 3 h",
	} {
		Equal(t, length.String(), lengthInWords(length), want)
	}
}
