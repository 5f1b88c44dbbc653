-- A SQLite store as schema version 1 wrote it. Later versions must read it, so it is never regenerated.
BEGIN TRANSACTION;
CREATE TABLE scoutdi_events (
	id INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT,
	app TEXT NOT NULL,
	sender TEXT NOT NULL,
	published_at BIGINT NOT NULL,
	message TEXT NOT NULL
);
INSERT INTO "scoutdi_events" VALUES(1,'shop','84cd2e957d15431d9b7972c3e5c607a8:792',1797738578831000,'{"types": [["sample:Shipped", 1]], "data": "{\"order\":1,\"remark\":\"\"}", "correlation_id": null}');
CREATE TABLE scoutdi_firings (
	app TEXT NOT NULL,
	name TEXT NOT NULL,
	scheduled_at BIGINT NOT NULL,
	attempts INTEGER NOT NULL,
	node TEXT,
	started_at BIGINT,
	ended_at BIGINT,
	outcome TEXT NOT NULL,
	error TEXT,
	changed_at BIGINT NOT NULL,
	PRIMARY KEY (app, name, scheduled_at)
);
INSERT INTO "scoutdi_firings" VALUES('shop','tick',1894017600000000,1,'example:792',1894017600000000,1894017600000000,'succeeded',NULL,1894017600000000);
INSERT INTO "scoutdi_firings" VALUES('shop','tick',1894021200000000,1,'example:792',1894021200000000,1894021200000000,'succeeded',NULL,1894021200000000);
INSERT INTO "scoutdi_firings" VALUES('shop','fail',1894023000000000,1,'example:792',1894023000000000,1894023000000000,'failed','ValueError: out of paper',1894023000000000);
CREATE TABLE scoutdi_jobs (
	app TEXT NOT NULL,
	name TEXT NOT NULL,
	changed_at BIGINT NOT NULL,
	definition TEXT,
	context TEXT,
	timing TEXT NOT NULL,
	contested_at BIGINT,
	origin BIGINT NOT NULL,
	due BIGINT,
	runs BIGINT NOT NULL,
	last_due BIGINT,
	halt TEXT,
	held_until BIGINT,
	firing BIGINT,
	is_aside BOOLEAN NOT NULL,
	claim BIGINT NOT NULL,
	attempt INTEGER NOT NULL,
	owner TEXT,
	claimed_at BIGINT,
	lease_until BIGINT,
	outcome TEXT,
	result TEXT,
	PRIMARY KEY (app, name)
);
INSERT INTO "scoutdi_jobs" VALUES('shop','fail',1797738578681000,NULL,NULL,'{"start_in": 5400.0}',NULL,1894017600000000,NULL,1,1894023000000000,NULL,NULL,NULL,0,1,1,NULL,NULL,NULL,'failed','ValueError: out of paper');
INSERT INTO "scoutdi_jobs" VALUES('shop','tick',1797738578673000,NULL,NULL,'{"every": 3600.0}',NULL,1894017600000000,1894024800000000,2,1894021200000000,NULL,NULL,NULL,0,2,1,NULL,NULL,NULL,'succeeded',NULL);
INSERT INTO "scoutdi_jobs" VALUES('shop','greet',1797738578637000,'{"keys": {"args": ["bob"], "persistent": true, "start_in": 10800.0}, "run": "sample:greet"}','{"subject": "ann", "roles": [], "locale": null, "correlation_id": null, "properties": {}}','{"start_in": 10800.0}',NULL,1894017600000000,1894028400000000,0,NULL,NULL,NULL,NULL,0,0,0,NULL,NULL,NULL,NULL,NULL);
CREATE TABLE scoutdi_losses (
	app TEXT NOT NULL,
	name TEXT NOT NULL,
	scheduled_at BIGINT NOT NULL,
	attempts INTEGER NOT NULL,
	node TEXT,
	started_at BIGINT,
	ended_at BIGINT,
	outcome TEXT NOT NULL,
	error TEXT,
	changed_at BIGINT NOT NULL,
	PRIMARY KEY (app, name, scheduled_at, attempts)
);
CREATE TABLE scoutdi_schema (
	version INTEGER NOT NULL,
	PRIMARY KEY (version)
);
INSERT INTO "scoutdi_schema" VALUES(1);
CREATE INDEX scoutdi_jobs_changes ON scoutdi_jobs (app, changed_at);
CREATE INDEX scoutdi_firings_changes ON scoutdi_firings (app, changed_at);
CREATE INDEX scoutdi_losses_changes ON scoutdi_losses (app, changed_at);
CREATE INDEX scoutdi_events_order ON scoutdi_events (app, id);
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('scoutdi_events',1);
COMMIT;
