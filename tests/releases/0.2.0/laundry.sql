BEGIN TRANSACTION;
CREATE TABLE "_sqlite_migrations" (
   "id" INTEGER PRIMARY KEY,
   "migration_set" TEXT,
   "name" TEXT,
   "applied_at" TEXT
);
INSERT INTO "_sqlite_migrations" VALUES(1,'laundry','001_tables','2026-12-20 07:41:52.460123+00:00');
CREATE TABLE "co2" (
   "start" INTEGER PRIMARY KEY,
   "end" INTEGER,
   "value" REAL,
   "unit" TEXT,
   "source" TEXT,
   "estimated" INTEGER
);
INSERT INTO "co2" VALUES(1768431600,1768435200,1.0,'g/kWh','test',0);
INSERT INTO "co2" VALUES(1768435200,1768438800,1.0,'g/kWh','test',0);
INSERT INTO "co2" VALUES(1768438800,1768442400,1.0,'g/kWh','test',0);
INSERT INTO "co2" VALUES(1768442400,1768446000,1.0,'g/kWh','test',0);
INSERT INTO "co2" VALUES(1768446000,1768449600,1.0,'g/kWh','test',0);
INSERT INTO "co2" VALUES(1768449600,1768453200,1.0,'g/kWh','test',0);
INSERT INTO "co2" VALUES(1768453200,1768456800,1.0,'g/kWh','test',0);
INSERT INTO "co2" VALUES(1768456800,1768460400,1.0,'g/kWh','test',0);
INSERT INTO "co2" VALUES(1768460400,1768464000,1.0,'g/kWh','test',0);
INSERT INTO "co2" VALUES(1768464000,1768467600,1.0,'g/kWh','test',0);
INSERT INTO "co2" VALUES(1768467600,1768471200,1.0,'g/kWh','test',0);
INSERT INTO "co2" VALUES(1768471200,1768474800,1.0,'g/kWh','test',0);
INSERT INTO "co2" VALUES(1768474800,1768478400,1.0,'g/kWh','test',0);
INSERT INTO "co2" VALUES(1768478400,1768482000,1.0,'g/kWh','test',0);
INSERT INTO "co2" VALUES(1768482000,1768485600,1.0,'g/kWh','test',0);
INSERT INTO "co2" VALUES(1768485600,1768489200,1.0,'g/kWh','test',0);
INSERT INTO "co2" VALUES(1768489200,1768492800,1.0,'g/kWh','test',0);
INSERT INTO "co2" VALUES(1768492800,1768496400,1.0,'g/kWh','test',0);
INSERT INTO "co2" VALUES(1768496400,1768500000,1.0,'g/kWh','test',0);
INSERT INTO "co2" VALUES(1768500000,1768503600,1.0,'g/kWh','test',0);
INSERT INTO "co2" VALUES(1768503600,1768507200,1.0,'g/kWh','test',0);
INSERT INTO "co2" VALUES(1768507200,1768510800,1.0,'g/kWh','test',0);
INSERT INTO "co2" VALUES(1768510800,1768514400,1.0,'g/kWh','test',0);
INSERT INTO "co2" VALUES(1768514400,1768518000,1.0,'g/kWh','test',0);
CREATE TABLE "events" (
   "time" INTEGER,
   "kind" TEXT,
   "machine" TEXT,
   "job" TEXT,
   "detail" TEXT
);
INSERT INTO "events" VALUES(1768460400,'waiting','washer-1','1','wash, from screen');
INSERT INTO "events" VALUES(1768460400,'starting','washer-1','1','screen');
INSERT INTO "events" VALUES(1768460400,'running','washer-1','1','its own signal');
INSERT INTO "events" VALUES(1768460400,'waiting','washer-2','2','wash, from screen');
INSERT INTO "events" VALUES(1768460400,'planned','washer-2','2','13:00');
INSERT INTO "events" VALUES(1768460400,'cancelled','washer-2','2','');
INSERT INTO "events" VALUES(1768460400,'waiting','dryer-2','3','dry, from screen');
INSERT INTO "events" VALUES(1768460400,'starting','dryer-2','3','screen');
INSERT INTO "events" VALUES(1768460400,'orders',NULL,NULL,'garage: 6 kWh');
INSERT INTO "events" VALUES(1768460700,'failed','dryer-2','3','unconfirmed');
INSERT INTO "events" VALUES(1768464000,'finished','washer-1','1','');
INSERT INTO "events" VALUES(1768464300,'waiting','washer-1','4','wash, from screen');
INSERT INTO "events" VALUES(1768464300,'reserved','dryer-1','5','dry, from screen');
INSERT INTO "events" VALUES(1768464300,'planned','washer-1','4','10:00');
INSERT INTO "events" VALUES(1768464300,'planned','dryer-1','5','13:00');
INSERT INTO "events" VALUES(1768464300,'button','washer-2',NULL,'');
INSERT INTO "events" VALUES(1768464300,'waiting','washer-2','6','wash, from button');
INSERT INTO "events" VALUES(1768464300,'starting','washer-2','6','the button');
INSERT INTO "events" VALUES(1768464300,'running','washer-2','6','its own signal');
INSERT INTO "events" VALUES(1768464300,'orders',NULL,NULL,'the links of 1 flat changed');
INSERT INTO "events" VALUES(1768464300,'reserved','washer-2','7','wash, from booking');
INSERT INTO "events" VALUES(1768464300,'orders',NULL,NULL,'9fb798d6 from cli: {"start":"2026-01-15T16:00:00+00:00","end":"2026-01-15T18:00:00+00:00","kw":3.0}');
INSERT INTO "events" VALUES(1768464300,'orders',NULL,NULL,'dryer-2 is out of order');
INSERT INTO "events" VALUES(1768464300,'orders',NULL,NULL,'aim for weighted');
CREATE TABLE flows (start INTEGER, device TEXT, kw REAL, PRIMARY KEY (start, device)) WITHOUT ROWID;
INSERT INTO "flows" VALUES(1768460400,'garage',4.0);
INSERT INTO "flows" VALUES(1768460700,'garage',4.0);
INSERT INTO "flows" VALUES(1768461000,'garage',4.0);
INSERT INTO "flows" VALUES(1768461300,'garage',4.0);
INSERT INTO "flows" VALUES(1768461600,'garage',4.0);
INSERT INTO "flows" VALUES(1768461900,'garage',4.0);
INSERT INTO "flows" VALUES(1768462200,'garage',4.0);
INSERT INTO "flows" VALUES(1768462500,'garage',4.0);
INSERT INTO "flows" VALUES(1768462800,'garage',4.0);
INSERT INTO "flows" VALUES(1768463100,'garage',4.0);
INSERT INTO "flows" VALUES(1768463400,'garage',4.0);
INSERT INTO "flows" VALUES(1768463700,'garage',4.0);
INSERT INTO "flows" VALUES(1768464000,'garage',4.0);
CREATE TABLE job_extras (job TEXT PRIMARY KEY, row_digest TEXT, fields TEXT);
INSERT INTO "job_extras" VALUES('5','82e6a4af6f33efd4','{"load_at": 1768478400}');
CREATE TABLE "jobs" (
   "id" TEXT PRIMARY KEY,
   "machine" TEXT,
   "program" TEXT,
   "profile" TEXT,
   "state" TEXT,
   "reason" TEXT,
   "origin" TEXT,
   "owner" TEXT,
   "request_id" TEXT,
   "choices" TEXT,
   "after" TEXT,
   "created_at" INTEGER,
   "earliest" INTEGER,
   "deadline" INTEGER,
   "planned_start" INTEGER,
   "due_since" INTEGER,
   "started_at" INTEGER,
   "finished_at" INTEGER,
   "min_gap_s" INTEGER,
   "max_gap_s" INTEGER,
   "margin_s" INTEGER,
   "confirmed" INTEGER,
   "priority" REAL
);
INSERT INTO "jobs" VALUES('1','washer-1','wash','{"minutes":60,"kwh":1.0}','finished',NULL,'screen',NULL,NULL,'[]','[]',1768460400,1768460400,1768464000,NULL,NULL,1768460400,1768464000,0,NULL,0,1,1.0);
INSERT INTO "jobs" VALUES('2','washer-2','wash','{"minutes":60,"kwh":1.0}','cancelled',NULL,'screen',NULL,NULL,'[]','[]',1768460400,1768460400,1768496400,1768478400,NULL,NULL,1768460400,0,NULL,0,0,1.0);
INSERT INTO "jobs" VALUES('3','dryer-2','dry','{"minutes":60,"kwh":2.0}','failed','unconfirmed','screen',NULL,NULL,'[]','[]',1768460400,1768460400,1768464000,NULL,NULL,NULL,1768460700,0,NULL,0,0,1.0);
INSERT INTO "jobs" VALUES('4','washer-1','wash','{"minutes":60,"kwh":1.0}','waiting',NULL,'screen',NULL,NULL,'[]','[]',1768464300,1768464300,1768496400,1768467600,NULL,NULL,NULL,0,NULL,0,0,1.0);
INSERT INTO "jobs" VALUES('5','dryer-1','dry','{"minutes":60,"kwh":2.0}','reserved',NULL,'screen',NULL,NULL,'["dryer-1"]','["4"]',1768464300,1768464300,1768496400,1768478400,NULL,NULL,NULL,600,7200,0,0,1.0);
INSERT INTO "jobs" VALUES('6','washer-2','wash','{"minutes":60,"kwh":1.0}','running',NULL,'button',NULL,NULL,'[]','[]',1768464300,1768464300,1768467900,NULL,NULL,1768464300,NULL,0,NULL,0,1,1.0);
INSERT INTO "jobs" VALUES('7','washer-2','wash','{"minutes":60,"kwh":1.0}','reserved',NULL,'booking','the-flats-secret',NULL,'[]','[]',1768464300,1768647600,1768658400,1768647600,NULL,NULL,NULL,0,NULL,0,0,1.0);
CREATE TABLE "ledger" (
   "job" TEXT PRIMARY KEY,
   "at_once_start" INTEGER,
   "estimated" INTEGER,
   "energy_kwh" REAL,
   "cost" REAL,
   "emission_kg" REAL,
   "at_once_cost" REAL,
   "at_once_emission_kg" REAL
);
INSERT INTO "ledger" VALUES('1',1768460400,0,1.0,1.0,1.00000000000000023765e-03,1.0,1.00000000000000023765e-03);
CREATE TABLE "load" (
   "start" INTEGER PRIMARY KEY,
   "kw" REAL,
   "other_kw" REAL
);
INSERT INTO "load" VALUES(1768460400,5.0,NULL);
INSERT INTO "load" VALUES(1768460700,5.0,NULL);
INSERT INTO "load" VALUES(1768461000,5.0,NULL);
INSERT INTO "load" VALUES(1768461300,5.0,NULL);
INSERT INTO "load" VALUES(1768461600,5.0,NULL);
INSERT INTO "load" VALUES(1768461900,5.0,NULL);
INSERT INTO "load" VALUES(1768462200,5.0,NULL);
INSERT INTO "load" VALUES(1768462500,5.0,NULL);
INSERT INTO "load" VALUES(1768462800,5.0,NULL);
INSERT INTO "load" VALUES(1768463100,5.0,NULL);
INSERT INTO "load" VALUES(1768463400,5.0,NULL);
INSERT INTO "load" VALUES(1768463700,5.0,NULL);
INSERT INTO "load" VALUES(1768464000,4.0,NULL);
CREATE TABLE "memory" (
   "key" TEXT PRIMARY KEY,
   "value" TEXT
);
INSERT INTO "memory" VALUES('tariff_history','{"records": [{"since": 0, "currency": "SEK", "tariff": {"preset": null, "valid_until": null, "fixed_fee_per_year": 0.0, "import_price": null, "spot_factor": 1.0, "markup": 0.0, "subsidy": null, "energy_fee": 0.0, "energy_bands": [], "energy_tax": 0.0, "export_price": null, "export_premium": 0.0, "vat": 0.0, "spot_minutes": null, "peaks": [], "holidays": null, "changes": []}, "open_jobs": []}]}');
INSERT INTO "memory" VALUES('site','{"id": "test", "name": "Test laundry", "timezone": "Europe/Stockholm", "currency": "SEK", "language": "en", "machines": 4, "bill_flats": false, "tariff": {"fixed_fee_per_year": 0.0, "energy_fee": 0.0, "energy_bands": [], "energy_tax": 0.0, "export_price": null, "export_premium": 0.0, "vat": 0.0, "spot_minutes": null, "peaks": [], "holidays": null}, "simulated": false}');
INSERT INTO "memory" VALUES('boot','"first"');
INSERT INTO "memory" VALUES('learnt_at','1768460400');
INSERT INTO "memory" VALUES('watched_since','1768460400');
INSERT INTO "memory" VALUES('last_tick','1768464300');
INSERT INTO "memory" VALUES('orders','{"limits": [{"start": "2026-01-15T16:00:00+00:00", "end": "2026-01-15T18:00:00+00:00", "kw": 3.0, "kind": null}], "incentives": [], "origins": {"9fb798d6": "cli"}, "out_of_order": ["dryer-2"], "objective": "weighted", "co2_weight": 0.2, "flats": {"1101": "the-flats-secret"}, "charges": {"garage": {"arrival": 1768460400, "departure": 1768503600, "kwh": 6.0, "room_kwh": 6.0, "given_kwh": 4.333333333333333, "owner": null}}}');
INSERT INTO "memory" VALUES('cars','{"garage": {"is_measured": true, "top_kw": 4, "rate_kw": null, "offer_kw": 0, "idle_since": null, "stopped_itself": false, "unplugged_since": null}}');
INSERT INTO "memory" VALUES('access','{"1101": {"code_number": 0, "tag_hash": null, "chargers": []}}');
CREATE TABLE "months" (
   "month" TEXT PRIMARY KEY,
   "totals" TEXT
);
INSERT INTO "months" VALUES('2024-10','{"jobs": 2, "saved": 1.5, "currency": "SEK", "with_control": {"cost": 4, "energy_kwh": 3}, "energy_kwh_by_machine": {"washer-1": 3}}');
CREATE TABLE "prices" (
   "start" INTEGER PRIMARY KEY,
   "end" INTEGER,
   "value" REAL,
   "unit" TEXT,
   "source" TEXT,
   "estimated" INTEGER
);
INSERT INTO "prices" VALUES(1768431600,1768435200,1.0,'SEK/kWh','test',0);
INSERT INTO "prices" VALUES(1768435200,1768438800,1.0,'SEK/kWh','test',0);
INSERT INTO "prices" VALUES(1768438800,1768442400,1.0,'SEK/kWh','test',0);
INSERT INTO "prices" VALUES(1768442400,1768446000,1.0,'SEK/kWh','test',0);
INSERT INTO "prices" VALUES(1768446000,1768449600,1.0,'SEK/kWh','test',0);
INSERT INTO "prices" VALUES(1768449600,1768453200,1.0,'SEK/kWh','test',0);
INSERT INTO "prices" VALUES(1768453200,1768456800,1.0,'SEK/kWh','test',0);
INSERT INTO "prices" VALUES(1768456800,1768460400,1.0,'SEK/kWh','test',0);
INSERT INTO "prices" VALUES(1768460400,1768464000,1.0,'SEK/kWh','test',0);
INSERT INTO "prices" VALUES(1768464000,1768467600,1.0,'SEK/kWh','test',0);
INSERT INTO "prices" VALUES(1768467600,1768471200,1.0,'SEK/kWh','test',0);
INSERT INTO "prices" VALUES(1768471200,1768474800,1.0,'SEK/kWh','test',0);
INSERT INTO "prices" VALUES(1768474800,1768478400,1.0,'SEK/kWh','test',0);
INSERT INTO "prices" VALUES(1768478400,1768482000,0.1,'SEK/kWh','test',0);
INSERT INTO "prices" VALUES(1768482000,1768485600,1.0,'SEK/kWh','test',0);
INSERT INTO "prices" VALUES(1768485600,1768489200,1.0,'SEK/kWh','test',0);
INSERT INTO "prices" VALUES(1768489200,1768492800,1.0,'SEK/kWh','test',0);
INSERT INTO "prices" VALUES(1768492800,1768496400,1.0,'SEK/kWh','test',0);
INSERT INTO "prices" VALUES(1768496400,1768500000,1.0,'SEK/kWh','test',0);
INSERT INTO "prices" VALUES(1768500000,1768503600,1.0,'SEK/kWh','test',0);
INSERT INTO "prices" VALUES(1768503600,1768507200,1.0,'SEK/kWh','test',0);
INSERT INTO "prices" VALUES(1768507200,1768510800,1.0,'SEK/kWh','test',0);
INSERT INTO "prices" VALUES(1768510800,1768514400,1.0,'SEK/kWh','test',0);
INSERT INTO "prices" VALUES(1768514400,1768518000,1.0,'SEK/kWh','test',0);
CREATE TABLE "radiation" (
   "start" INTEGER PRIMARY KEY,
   "end" INTEGER,
   "value" REAL,
   "unit" TEXT,
   "source" TEXT,
   "estimated" INTEGER
);
INSERT INTO "radiation" VALUES(1768431600,1768435200,1.0,'W/m²','test',0);
INSERT INTO "radiation" VALUES(1768435200,1768438800,1.0,'W/m²','test',0);
INSERT INTO "radiation" VALUES(1768438800,1768442400,1.0,'W/m²','test',0);
INSERT INTO "radiation" VALUES(1768442400,1768446000,1.0,'W/m²','test',0);
INSERT INTO "radiation" VALUES(1768446000,1768449600,1.0,'W/m²','test',0);
INSERT INTO "radiation" VALUES(1768449600,1768453200,1.0,'W/m²','test',0);
INSERT INTO "radiation" VALUES(1768453200,1768456800,1.0,'W/m²','test',0);
INSERT INTO "radiation" VALUES(1768456800,1768460400,1.0,'W/m²','test',0);
INSERT INTO "radiation" VALUES(1768460400,1768464000,1.0,'W/m²','test',0);
INSERT INTO "radiation" VALUES(1768464000,1768467600,1.0,'W/m²','test',0);
INSERT INTO "radiation" VALUES(1768467600,1768471200,1.0,'W/m²','test',0);
INSERT INTO "radiation" VALUES(1768471200,1768474800,1.0,'W/m²','test',0);
INSERT INTO "radiation" VALUES(1768474800,1768475700,1.0,'W/m²','estimate',1);
INSERT INTO "radiation" VALUES(1768475700,1768476600,1.0,'W/m²','estimate',1);
INSERT INTO "radiation" VALUES(1768476600,1768477500,1.0,'W/m²','estimate',1);
INSERT INTO "radiation" VALUES(1768477500,1768478400,1.0,'W/m²','estimate',1);
INSERT INTO "radiation" VALUES(1768478400,1768479300,1.0,'W/m²','estimate',1);
INSERT INTO "radiation" VALUES(1768479300,1768480200,1.0,'W/m²','estimate',1);
INSERT INTO "radiation" VALUES(1768480200,1768481100,1.0,'W/m²','estimate',1);
INSERT INTO "radiation" VALUES(1768481100,1768482000,1.0,'W/m²','estimate',1);
INSERT INTO "radiation" VALUES(1768482000,1768482900,1.0,'W/m²','estimate',1);
INSERT INTO "radiation" VALUES(1768482900,1768483800,1.0,'W/m²','estimate',1);
INSERT INTO "radiation" VALUES(1768483800,1768484700,1.0,'W/m²','estimate',1);
INSERT INTO "radiation" VALUES(1768484700,1768485600,1.0,'W/m²','estimate',1);
INSERT INTO "radiation" VALUES(1768485600,1768486500,1.0,'W/m²','estimate',1);
INSERT INTO "radiation" VALUES(1768486500,1768487400,1.0,'W/m²','estimate',1);
INSERT INTO "radiation" VALUES(1768487400,1768488300,1.0,'W/m²','estimate',1);
INSERT INTO "radiation" VALUES(1768488300,1768489200,1.0,'W/m²','estimate',1);
INSERT INTO "radiation" VALUES(1768489200,1768490100,1.0,'W/m²','estimate',1);
INSERT INTO "radiation" VALUES(1768490100,1768491000,1.0,'W/m²','estimate',1);
INSERT INTO "radiation" VALUES(1768491000,1768491900,1.0,'W/m²','estimate',1);
INSERT INTO "radiation" VALUES(1768491900,1768492800,1.0,'W/m²','estimate',1);
INSERT INTO "radiation" VALUES(1768492800,1768493700,1.0,'W/m²','estimate',1);
INSERT INTO "radiation" VALUES(1768493700,1768494600,1.0,'W/m²','estimate',1);
INSERT INTO "radiation" VALUES(1768494600,1768495500,1.0,'W/m²','estimate',1);
INSERT INTO "radiation" VALUES(1768495500,1768496400,1.0,'W/m²','estimate',1);
INSERT INTO "radiation" VALUES(1768496400,1768497300,1.0,'W/m²','estimate',1);
INSERT INTO "radiation" VALUES(1768497300,1768498200,1.0,'W/m²','estimate',1);
INSERT INTO "radiation" VALUES(1768498200,1768499100,1.0,'W/m²','estimate',1);
INSERT INTO "radiation" VALUES(1768499100,1768500000,1.0,'W/m²','estimate',1);
INSERT INTO "radiation" VALUES(1768500000,1768500900,1.0,'W/m²','estimate',1);
INSERT INTO "radiation" VALUES(1768500900,1768501800,1.0,'W/m²','estimate',1);
INSERT INTO "radiation" VALUES(1768501800,1768502700,1.0,'W/m²','estimate',1);
INSERT INTO "radiation" VALUES(1768502700,1768503600,1.0,'W/m²','estimate',1);
INSERT INTO "radiation" VALUES(1768503600,1768504500,1.0,'W/m²','estimate',1);
INSERT INTO "radiation" VALUES(1768504500,1768505400,1.0,'W/m²','estimate',1);
INSERT INTO "radiation" VALUES(1768505400,1768506300,1.0,'W/m²','estimate',1);
INSERT INTO "radiation" VALUES(1768506300,1768507200,1.0,'W/m²','estimate',1);
INSERT INTO "radiation" VALUES(1768507200,1768508100,1.0,'W/m²','estimate',1);
INSERT INTO "radiation" VALUES(1768508100,1768509000,1.0,'W/m²','estimate',1);
INSERT INTO "radiation" VALUES(1768509000,1768509900,1.0,'W/m²','estimate',1);
INSERT INTO "radiation" VALUES(1768509900,1768510800,1.0,'W/m²','estimate',1);
INSERT INTO "radiation" VALUES(1768510800,1768511700,1.0,'W/m²','estimate',1);
INSERT INTO "radiation" VALUES(1768511700,1768512600,1.0,'W/m²','estimate',1);
INSERT INTO "radiation" VALUES(1768512600,1768513500,1.0,'W/m²','estimate',1);
INSERT INTO "radiation" VALUES(1768513500,1768514400,1.0,'W/m²','estimate',1);
INSERT INTO "radiation" VALUES(1768514400,1768515300,1.0,'W/m²','estimate',1);
INSERT INTO "radiation" VALUES(1768515300,1768516200,1.0,'W/m²','estimate',1);
INSERT INTO "radiation" VALUES(1768516200,1768517100,1.0,'W/m²','estimate',1);
INSERT INTO "radiation" VALUES(1768517100,1768518000,1.0,'W/m²','estimate',1);
CREATE TABLE "runs" (
   "job" TEXT PRIMARY KEY,
   "program" TEXT,
   "edition" TEXT,
   "kw" TEXT
);
INSERT INTO "runs" VALUES('1','wash','any','[1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0]');
CREATE TABLE "temperature" (
   "start" INTEGER PRIMARY KEY,
   "end" INTEGER,
   "value" REAL,
   "unit" TEXT,
   "source" TEXT,
   "estimated" INTEGER
);
INSERT INTO "temperature" VALUES(1768431600,1768435200,1.0,'°C','test',0);
INSERT INTO "temperature" VALUES(1768435200,1768438800,1.0,'°C','test',0);
INSERT INTO "temperature" VALUES(1768438800,1768442400,1.0,'°C','test',0);
INSERT INTO "temperature" VALUES(1768442400,1768446000,1.0,'°C','test',0);
INSERT INTO "temperature" VALUES(1768446000,1768449600,1.0,'°C','test',0);
INSERT INTO "temperature" VALUES(1768449600,1768453200,1.0,'°C','test',0);
INSERT INTO "temperature" VALUES(1768453200,1768456800,1.0,'°C','test',0);
INSERT INTO "temperature" VALUES(1768456800,1768460400,1.0,'°C','test',0);
INSERT INTO "temperature" VALUES(1768460400,1768464000,1.0,'°C','test',0);
INSERT INTO "temperature" VALUES(1768464000,1768467600,1.0,'°C','test',0);
INSERT INTO "temperature" VALUES(1768467600,1768471200,1.0,'°C','test',0);
INSERT INTO "temperature" VALUES(1768471200,1768474800,1.0,'°C','test',0);
INSERT INTO "temperature" VALUES(1768474800,1768475700,1.0,'°C','estimate',1);
INSERT INTO "temperature" VALUES(1768475700,1768476600,1.0,'°C','estimate',1);
INSERT INTO "temperature" VALUES(1768476600,1768477500,1.0,'°C','estimate',1);
INSERT INTO "temperature" VALUES(1768477500,1768478400,1.0,'°C','estimate',1);
INSERT INTO "temperature" VALUES(1768478400,1768479300,1.0,'°C','estimate',1);
INSERT INTO "temperature" VALUES(1768479300,1768480200,1.0,'°C','estimate',1);
INSERT INTO "temperature" VALUES(1768480200,1768481100,1.0,'°C','estimate',1);
INSERT INTO "temperature" VALUES(1768481100,1768482000,1.0,'°C','estimate',1);
INSERT INTO "temperature" VALUES(1768482000,1768482900,1.0,'°C','estimate',1);
INSERT INTO "temperature" VALUES(1768482900,1768483800,1.0,'°C','estimate',1);
INSERT INTO "temperature" VALUES(1768483800,1768484700,1.0,'°C','estimate',1);
INSERT INTO "temperature" VALUES(1768484700,1768485600,1.0,'°C','estimate',1);
INSERT INTO "temperature" VALUES(1768485600,1768486500,1.0,'°C','estimate',1);
INSERT INTO "temperature" VALUES(1768486500,1768487400,1.0,'°C','estimate',1);
INSERT INTO "temperature" VALUES(1768487400,1768488300,1.0,'°C','estimate',1);
INSERT INTO "temperature" VALUES(1768488300,1768489200,1.0,'°C','estimate',1);
INSERT INTO "temperature" VALUES(1768489200,1768490100,1.0,'°C','estimate',1);
INSERT INTO "temperature" VALUES(1768490100,1768491000,1.0,'°C','estimate',1);
INSERT INTO "temperature" VALUES(1768491000,1768491900,1.0,'°C','estimate',1);
INSERT INTO "temperature" VALUES(1768491900,1768492800,1.0,'°C','estimate',1);
INSERT INTO "temperature" VALUES(1768492800,1768493700,1.0,'°C','estimate',1);
INSERT INTO "temperature" VALUES(1768493700,1768494600,1.0,'°C','estimate',1);
INSERT INTO "temperature" VALUES(1768494600,1768495500,1.0,'°C','estimate',1);
INSERT INTO "temperature" VALUES(1768495500,1768496400,1.0,'°C','estimate',1);
INSERT INTO "temperature" VALUES(1768496400,1768497300,1.0,'°C','estimate',1);
INSERT INTO "temperature" VALUES(1768497300,1768498200,1.0,'°C','estimate',1);
INSERT INTO "temperature" VALUES(1768498200,1768499100,1.0,'°C','estimate',1);
INSERT INTO "temperature" VALUES(1768499100,1768500000,1.0,'°C','estimate',1);
INSERT INTO "temperature" VALUES(1768500000,1768500900,1.0,'°C','estimate',1);
INSERT INTO "temperature" VALUES(1768500900,1768501800,1.0,'°C','estimate',1);
INSERT INTO "temperature" VALUES(1768501800,1768502700,1.0,'°C','estimate',1);
INSERT INTO "temperature" VALUES(1768502700,1768503600,1.0,'°C','estimate',1);
INSERT INTO "temperature" VALUES(1768503600,1768504500,1.0,'°C','estimate',1);
INSERT INTO "temperature" VALUES(1768504500,1768505400,1.0,'°C','estimate',1);
INSERT INTO "temperature" VALUES(1768505400,1768506300,1.0,'°C','estimate',1);
INSERT INTO "temperature" VALUES(1768506300,1768507200,1.0,'°C','estimate',1);
INSERT INTO "temperature" VALUES(1768507200,1768508100,1.0,'°C','estimate',1);
INSERT INTO "temperature" VALUES(1768508100,1768509000,1.0,'°C','estimate',1);
INSERT INTO "temperature" VALUES(1768509000,1768509900,1.0,'°C','estimate',1);
INSERT INTO "temperature" VALUES(1768509900,1768510800,1.0,'°C','estimate',1);
INSERT INTO "temperature" VALUES(1768510800,1768511700,1.0,'°C','estimate',1);
INSERT INTO "temperature" VALUES(1768511700,1768512600,1.0,'°C','estimate',1);
INSERT INTO "temperature" VALUES(1768512600,1768513500,1.0,'°C','estimate',1);
INSERT INTO "temperature" VALUES(1768513500,1768514400,1.0,'°C','estimate',1);
INSERT INTO "temperature" VALUES(1768514400,1768515300,1.0,'°C','estimate',1);
INSERT INTO "temperature" VALUES(1768515300,1768516200,1.0,'°C','estimate',1);
INSERT INTO "temperature" VALUES(1768516200,1768517100,1.0,'°C','estimate',1);
INSERT INTO "temperature" VALUES(1768517100,1768518000,1.0,'°C','estimate',1);
CREATE TABLE unreadable_rows (name TEXT, cells TEXT, noticed_at INTEGER, silenced INTEGER, UNIQUE (name, cells));
CREATE UNIQUE INDEX "idx__sqlite_migrations_migration_set_name"
    ON "_sqlite_migrations" ("migration_set", "name");
CREATE INDEX "idx_jobs_finished_at"
    ON "jobs" ("finished_at");
CREATE INDEX "idx_jobs_request_id"
    ON "jobs" ("request_id");
CREATE INDEX "idx_events_time"
    ON "events" ("time");
CREATE INDEX "idx_runs_program"
    ON "runs" ("program");
COMMIT;
