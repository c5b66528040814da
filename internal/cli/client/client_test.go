package client

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/lib/testkit/inmemory"
)

// against runs a test in virtual time, with a client of a handler.
func against(t *testing.T, handler http.HandlerFunc, test func(*testing.T, *Client)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		c, err := New(Options{Server: "http://gateway/plant/", Token: "secret", Dial: inmemory.Serve(t, handler)})
		Must(t, err)
		defer c.Close()
		test(t, c)
	})
}

func answer(status int, body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}
}

func hangUp(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }

func staySilent(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }

func TestAnAddressIsTakenAsPeopleWriteIt(t *testing.T) {
	for written, want := range map[string]string{
		"": "http://127.0.0.1:8080", ":9000": "http://127.0.0.1:9000", "gw1": "http://gw1:8080", "gw1:81/": "http://gw1:81", "[::1]:81": "http://[::1]:81",
		"HTTPS://gw1": "https://gw1", "https://proxy/site%20a/hart//": "https://proxy/site%20a/hart", "http://gw1:8080/#token=hg_secret": "http://gw1:8080",
	} {
		c, err := New(Options{Server: written})
		Must(t, err)
		Equal(t, written, c.Server(), want)
	}
	for written, want := range map[string]string{"grpc://gw1": "host:port", "http://": "host:port", "gw1:port": "host:port", "http://me:secret@gw1": "HARTGATE_TOKEN"} {
		_, err := New(Options{Server: written})
		Fails(t, err, want)
		Equal(t, "the password is in the error", strings.Contains(err.Error(), "secret"), false)
	}
	_, err := New(Options{Token: "Bearer secret"})
	Fails(t, err, "the token alone")
}

func TestTLSWithAPrivateCAAndAClientCertificate(t *testing.T) {
	serverFile, clientFile := filepath.Join(t.TempDir(), "server.pem"), filepath.Join(t.TempDir(), "client.pem")
	trusted := x509.NewCertPool()
	trusted.AddCert(SelfSigned(t, clientFile, "night-shift").Leaf)
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = fmt.Fprintf(w, `{"name": %q}`, r.TLS.PeerCertificates[0].Subject.CommonName)
	}))
	server.TLS = &tls.Config{Certificates: []tls.Certificate{SelfSigned(t, serverFile, "gateway")}, ClientCAs: trusted, ClientAuth: tls.RequireAndVerifyClientCert}
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	defer server.Close()
	ask := func(o Options) (string, error) {
		o.Server = cmp.Or(o.Server, server.Listener.Addr().String())
		c, err := New(o)
		Must(t, err)
		defer c.Close()
		status := new(pb.GetStatusResponse)
		_, err = c.Call(t.Context(), Request{Path: "/v1/status"}, status)
		return status.GetName(), err
	}

	name, err := ask(Options{CAFile: serverFile, CertFile: clientFile})
	Must(t, err)
	Equal(t, "the certificate that the server has seen", name, "night-shift")
	_, err = ask(Options{Server: server.URL})
	Fails(t, err, "cannot reach", "--ca-file")
	_, err = ask(Options{CAFile: serverFile})
	Fails(t, err, server.URL)
}

func TestARedirectionIsNotFollowed(t *testing.T) {
	var seen []string
	against(t, func(w http.ResponseWriter, r *http.Request) {
		seen = append(seen, r.Host+r.URL.EscapedPath()+" "+r.Header.Get("Authorization"))
		http.Redirect(w, r, "https://other/hart/v1/status", http.StatusTemporaryRedirect)
	}, func(t *testing.T, c *Client) {
		_, err := c.Call(t.Context(), Request{Path: Path("/v1/devices/%s", "A/B:1 ..?")}, new(pb.Device))
		Fails(t, err, "307", "at https://other/hart, give that")
		Equal(t, "the requests", strings.Join(seen, ", "), "gateway/plant/v1/devices/A%2FB%3A1%20%2E%2E%3F Bearer secret")
	})
}

func TestASilentServerIsGivenUp(t *testing.T) {
	against(t, staySilent, func(t *testing.T, c *Client) {
		start := time.Now()
		_, err := c.Call(t.Context(), Request{Path: "/v1/status"}, new(pb.GetStatusResponse))
		Fails(t, err, "nothing has come for 30s")
		Equal(t, "the wait", time.Since(start), DefaultTimeout)
	})
}

func TestPagesAreJoined(t *testing.T) {
	against(t, func(w http.ResponseWriter, r *http.Request) {
		page, _ := strconv.Atoi(r.FormValue("pageToken"))
		next := map[int]string{0: "1", 1: "2"}[page]
		_, _ = fmt.Fprintf(w, `{"events": [{"text": "<%d>", "later": 1}], "partial": %t, "nextPageToken": %q}`, page, page == 1, next)
	}, func(t *testing.T, c *Client) {
		list := new(pb.ListEventsResponse)
		whole, err := c.List(t.Context(), Request{Path: "/v1/events"}, 0, list)
		Must(t, err)
		Equal(t, "the JSON", string(whole),
			`{"events":[{"text":"<0>","later":1},{"text":"<1>","later":1},{"text":"<2>","later":1}],"nextPageToken":"","partial":true}`+"\n")
		_, err = c.List(t.Context(), Request{Path: "/v1/events"}, 2, list)
		Must(t, err)
		Equal(t, "the events and the token with a limit", fmt.Sprint(len(list.GetEvents()), " ", list.GetNextPageToken()), "2 2")
	})
}

func TestWhatBecomesOfAChange(t *testing.T) {
	applied := answer(200, `{"id": "r", "outcome": "OUTCOME_APPLIED"}`)
	withRecord := func(outcome string) http.HandlerFunc {
		return answer(504, `{"code": 4, "message": "m", "details": [{"@type": "type.googleapis.com/hartgate.v1.AuditRecord", "outcome": "OUTCOME_`+outcome+`"}]}`)
	}
	offline := answer(503, `{"code": 14, "message": "offline", "details": []}`)
	// The last answer of each is repeated.
	for name, test := range map[string]struct {
		answers []http.HandlerFunc
		want    string
	}{
		"a lost answer is asked for again":         {[]http.HandlerFunc{staySilent, hangUp, applied}, "done"},
		"a proxy's failure is outlasted":           {[]http.HandlerFunc{answer(502, "<html>"), offline, applied}, "done"},
		"an open record is waited for":             {[]http.HandlerFunc{withRecord("PENDING"), applied}, "done"},
		"the gateway's refusal is final":           {[]http.HandlerFunc{offline, applied}, "verdict"},
		"so is its own unknown":                    {[]http.HandlerFunc{withRecord("UNKNOWN"), applied}, "verdict"},
		"a refusal that has looked for the record": {[]http.HandlerFunc{hangUp, answer(409, `{"code": 10, "message": "expected"}`)}, "verdict"},
		"a proxy's refusal has sent nothing":       {[]http.HandlerFunc{answer(403, "<html>"), applied}, "not sent"},
		"no answer ever":                           {[]http.HandlerFunc{hangUp}, "unknown"},
		"504 for ever":                             {[]http.HandlerFunc{answer(504, "")}, "unknown"},
		"502 that looks like the gateway's":        {[]http.HandlerFunc{answer(502, `{"code": 14, "message": "upstream"}`)}, "unknown"},
		"503 in the words of a proxy for gRPC":     {[]http.HandlerFunc{answer(503, `{"code": 14, "message": "upstream reset"}`), applied}, "done"},
		"200 without a record":                     {[]http.HandlerFunc{answer(200, "{}")}, "unknown"},
		"lost, and then unavailable":               {[]http.HandlerFunc{hangUp, offline}, "unknown"},
		"lost, and then the token is revoked":      {[]http.HandlerFunc{hangUp, answer(401, `{"code": 16, "message": "who"}`), applied}, "unknown"},
		"lost, and then refused by a proxy":        {[]http.HandlerFunc{hangUp, answer(404, "<html>")}, "unknown"},
	} {
		t.Run(name, func(t *testing.T) {
			bodies := make(chan string, 100)
			against(t, func(w http.ResponseWriter, r *http.Request) {
				body, _ := io.ReadAll(r.Body)
				next := test.answers[min(len(bodies), len(test.answers)-1)]
				bodies <- string(body)
				next(w, r)
			}, func(t *testing.T, c *Client) {
				_, err := c.Change(t.Context(), http.MethodPost, "/v1/x", &pb.RunActionRequest{RequestId: "once"}, new(pb.AuditRecord))
				Equal(t, fmt.Sprintf("the kind of %v", err), kindOf(err), test.want)
			})
			first := <-bodies
			Contains(t, first, `"once"`)
			for range len(bodies) {
				Equal(t, "a repeat's body", <-bodies, first)
			}
		})
	}
}

func kindOf(err error) string {
	if _, ok := errors.AsType[*Unsettled](err); ok {
		return "unknown"
	}
	if _, ok := errors.AsType[*APIError](err); ok {
		return "verdict"
	}
	if err != nil {
		return "not sent"
	}
	return "done"
}

func TestALongReadingWaitsLongerWhileItGetsNoFurther(t *testing.T) {
	steps := []uint32{1, 2, 2, 1, 3, 4}
	var turns []Attempt
	Must(t, ReadLong(t.Context(), func(*pb.Progress) {}, func(attempt Attempt) (*pb.Progress, error) {
		turns = append(turns, attempt)
		return &pb.Progress{Done: steps[len(turns)-1], Total: 4}, nil
	}))
	Equal(t, "the turns", fmt.Sprint(turns), "[{1s true} {1s false} {1s false} {2s false} {4s false} {1s false}]")
}
