package mqtt

import (
	"math"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

func TestARateThatABrokerHasForcedHoldsForAWhileAndIsThenForgotten(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		throttle := newThrottle()
		throttle.noteConnection()
		sentAt := time.Now()
		for range 500 {
			throttle.noteConfirmed(sentAt, time.Millisecond, 1)
		}
		time.Sleep(time.Second)
		throttle.noteDiscarded(sentAt)
		throttle.noteDiscarded(sentAt)
		time.Sleep(5 * time.Minute)
		Equal(t, "the rate after two losses of one burst", throttle.learntRate(), 450)
		time.Sleep(time.Minute)
		Equal(t, "a minute later", throttle.learntRate(), 900)
		time.Sleep(10 * time.Minute)
		Equal(t, "in the end", throttle.learntRate(), math.Inf(1))
	})
}

func TestTheCautiousRateRisesOnlyWhileTheBacklogDoesNotFall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var c safeRate
		for _, step := range []struct {
			backlog int64
			rate    float64
		}{{0, 90}, {3, 90}, {9000, 90}, {8000, 90}, {8500, 135}, {8400, 135}} {
			c.noteBacklog(step.backlog)
			Equal(t, "the rate", c.rate, step.rate)
			time.Sleep(raiseEvery)
		}
	})
}
