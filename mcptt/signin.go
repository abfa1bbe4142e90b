package mcptt

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"

	"golang.org/x/oauth2"

	"github.com/mcpttgo/mcptt-go/cm"
	"github.com/mcpttgo/mcptt-go/idm"
	"github.com/mcpttgo/mcptt-go/internal/store"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
	"github.com/mcpttgo/mcptt-go/internal/transport/httpx"
)

// signIn takes the steps that need no SIP and are done once: it finds the network and signs the user in.
func (c *Client) signIn(ctx context.Context) (*parts, error) {
	p := &parts{records: store.Records{Store: c.cfg.Store, Report: c.reporter(StepStore)}, id: c.cfg.ClientID, initial: c.cfg.InitialConfig}
	var err error
	if p.id == "" {
		if p.id, err = p.records.ClientID(ctx); err != nil {
			return nil, failed(StepStore, err)
		}
	}
	p.device = cmp.Or(c.cfg.DeviceID, string(p.id))
	var session *idm.Session
	if p.initial == nil {
		p.initial, err = c.fetchInitialConfig(ctx, p.device, nil)
	}
	// Some servers want a token even for the document that says where to get one.
	if e, refused := errors.AsType[*Error](err); refused && (e.Status == 401 || e.Status == 403) {
		if session, err = c.authenticate(ctx, &cm.InitialConfig{}); errors.Is(err, idm.ErrConfig) {
			return nil, failed(StepInitialConfig, fmt.Errorf("the server wants a token first, so Config.IdM must name the identity server: %w", e.Err))
		}
		if err == nil {
			p.initial, err = c.fetchInitialConfig(ctx, p.device, session)
		}
	}
	if err != nil {
		return nil, err
	}
	if p.addresses, err = c.addresses(p.initial); err != nil {
		return nil, failed(StepInitialConfig, httpx.MarkPermanent(err))
	}
	if p.web, err = c.httpClient(p.initial, p.addresses); err != nil {
		return nil, failed(StepInitialConfig, httpx.MarkPermanent(err))
	}
	c.logAddresses(p.initial, p.addresses)
	if session == nil {
		if session, err = c.authenticate(ctx, p.initial); err != nil {
			return nil, err
		}
	}
	p.tokens, p.user = session, session.User()
	c.completed(slog.LevelInfo, StepSignIn, "signed in", "user", p.user)
	if err := c.assemble(p); err != nil {
		return nil, failed(StepInitialConfig, httpx.MarkPermanent(err))
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.parts = p
	return p, nil
}

func (c *Client) fetchInitialConfig(ctx context.Context, device string, tokens oauth2.TokenSource) (*cm.InitialConfig, error) {
	ctx, cancel := context.WithTimeout(ctx, attemptTimeout)
	defer cancel()
	web, err := c.httpClient(&cm.InitialConfig{}, Addresses{})
	if err != nil {
		return nil, failed(StepInitialConfig, err)
	}
	server, err := cm.NewClient(cm.Config{Root: c.cfg.ConfigRoot, HTTPClient: web, Tokens: tokens})
	if err != nil {
		return nil, failed(StepInitialConfig, httpx.MarkPermanent(fmt.Errorf("ConfigRoot: %w", err)))
	}
	initial, err := server.InitialConfig(ctx, device)
	return initial, failed(StepInitialConfig, err)
}

func (c *Client) authenticate(ctx context.Context, initial *cm.InitialConfig) (*idm.Session, error) {
	cfg := c.cfg.IdM
	cfg.AuthURL, cfg.TokenURL = cmp.Or(cfg.AuthURL, initial.AuthURL), cmp.Or(cfg.TokenURL, initial.TokenURL)
	cfg.HTTPClient = cmp.Or(cfg.HTTPClient, c.http.Direct())
	session, err := idm.SignIn(ctx, cfg, c.cfg.Login)
	if err != nil {
		return nil, failed(StepSignIn, err)
	}
	if cfg.AllowMissingIDToken {
		if token, err := session.TokenContext(ctx); err == nil && token.Extra("id_token") == nil {
			c.habits.Met(habit.NoIDToken, "the identity server sends no ID token, so the MCPTT ID is taken from the signed access token")
		}
	}
	return session, nil
}
