package main

import (
	"context"
	"fmt"
	"net/http"
	"time"
)

// readyCommand is for images that have no curl.
type readyCommand struct {
	URL string `arg:"" default:"http://127.0.0.1:8080/readyz" help:"The probe to ask."`
}

func (r readyCommand) Run(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, 3*time.Second)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, r.URL, nil)
	if err != nil {
		return err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("%s answers %s", r.URL, response.Status)
	}
	return nil
}
