BEGIN TRANSACTION;
CREATE TABLE alembic_version (
	version_num VARCHAR(32) NOT NULL, 
	CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "alembic_version" VALUES('2');
CREATE TABLE records (
	session TEXT NOT NULL, 
	seq BIGINT NOT NULL, 
	at DOUBLE NOT NULL, 
	kind TEXT NOT NULL, 
	body TEXT NOT NULL, 
	PRIMARY KEY (session, seq)
);
INSERT INTO "records" VALUES('default',1,1.79818330750100588803e+09,'Revised','{"revision":{"id":"@1","version":1,"op":"replace","artifact":"plan","delta":[],"value":{"budget":1},"text":"","about":[],"forbid":null,"lift":null}}');
INSERT INTO "records" VALUES('default',2,1.79818330750591850279e+09,'Revised','{"revision":{"id":"@2","version":2,"op":"replace","artifact":"plan","delta":[{"artifact":"plan","path":["budget"],"use":"data"}],"value":{"budget":2},"text":"","about":[],"forbid":null,"lift":null}}');
INSERT INTO "records" VALUES('default',3,1.79818330755326318739e+09,'TurnOpened','{"by_user":true}');
INSERT INTO "records" VALUES('default',4,1.79818330755331540109e+09,'Heard','{"root":"cc2b598fa5dfaf57f0eb06d7","has_tools":true,"marks":["cc2b598fa5dfaf57f0eb06d7","442446b4c0f60c3f61d5c96c"],"starts_over":false}');
INSERT INTO "records" VALUES('default',5,1.79818330755381631854e+09,'Placed','{"notice":"revision-2","anchor":"cc2b598fa5dfaf57f0eb06d7","message":{"role":"user","text":"[revise-proxy] The user changed `plan`. These values replace any others:\n- plan:budget is now 2","call_ids":[]}}');
INSERT INTO "records" VALUES('default',6,1.79818330755382275584e+09,'Placed','{"notice":"note-0","anchor":"cc2b598fa5dfaf57f0eb06d7","message":{"role":"user","text":"Answer the user if they asked something, then carry on with the rest of the task.","call_ids":[]}}');
INSERT INTO "records" VALUES('default',7,1.79818330755382514004e+09,'Told','{"version":2,"changes":0,"edits":0}');
INSERT INTO "records" VALUES('default',8,1.79818330755383205409e+09,'Started','{"attempt":"a1","certificate":{"version":2,"reads":[{"artifact":"instructions","path":[],"use":"control"},{"artifact":"plan","path":[],"use":"data"}],"parents":[],"mode":"coarse"},"labels":{"kind":"model","turn":1,"thread":"main","parents":[]}}');
INSERT INTO "records" VALUES('default',9,1.79818330755388569837e+09,'Asked','{"attempt":"a1","thread":"main","version":2,"answered":[]}');
INSERT INTO "records" VALUES('default',10,1.79818330755868411065e+09,'Labelled','{"attempt":"a1","labels":{"usage":{"prompt_tokens":30,"completion_tokens":5,"cached_tokens":0}}}');
INSERT INTO "records" VALUES('default',11,1.79818330755872058867e+09,'Finished','{"attempt":"a1","error":null}');
INSERT INTO "records" VALUES('default',12,1.79818330755876016613e+09,'Released','{"attempt":"a1","thread":"main","version":2,"anchor":"cc2b598fa5dfaf57f0eb06d7","calls":[{"id":"call_1","name":"get_issue","arguments":{"id":1},"item":""},{"id":"call_2","name":"comment","arguments":{"id":1,"body":"Fixed."},"item":""},{"id":"call_3","name":"close","arguments":{"id":1},"item":""},{"id":"call_4","name":"add_label","arguments":{"id":2,"label":"bug"},"item":""},{"id":"call_5","name":"notify","arguments":{"id":3},"item":""},{"id":"call_6","name":"comment","arguments":{"id":4,"body":"Fixed."},"item":""}]}');
INSERT INTO "records" VALUES('default',13,1.79818330763094425201e+09,'Claimed','{"request":"a1","call":"call_1","attempt":"a2"}');
INSERT INTO "records" VALUES('default',14,1.79818330763103532794e+09,'Started','{"attempt":"a2","certificate":{"version":2,"reads":[{"artifact":"tracker","path":["issues","1"],"use":"data"}],"parents":[],"mode":"complete"},"labels":{"kind":"read","turn":1,"server":"tracker","tool":"get_issue","parents":["a1"]}}');
INSERT INTO "records" VALUES('default',15,1.79818330763426303866e+09,'Finished','{"attempt":"a2","error":null}');
INSERT INTO "records" VALUES('default',16,1.79818330763766288755e+09,'Claimed','{"request":"a1","call":"call_2","attempt":"a3"}');
INSERT INTO "records" VALUES('default',17,1.79818330763769555096e+09,'Started','{"attempt":"a3","certificate":{"version":2,"reads":[{"artifact":"instructions","path":[],"use":"control"},{"artifact":"plan","path":[],"use":"data"}],"parents":[],"mode":"coarse"},"labels":{"kind":"write","turn":1,"server":"tracker","tool":"comment","parents":["a1"],"coarse":false}}');
INSERT INTO "records" VALUES('default',18,1.79818330763773226738e+09,'Finished','{"attempt":"a3","error":null}');
INSERT INTO "records" VALUES('default',19,1.79818330763781762116e+09,'Proposed','{"effect":"e1","attempt":"a3","write":{"server":"tracker","tool":"comment","arguments":{"id":1,"body":"Fixed."},"kind":"staged","reads":[],"writes":[{"artifact":"tracker","path":["issues","1","comments"],"use":"data"}],"needs_approval":false,"names":["comment","tracker.comment","tracker_comment","mcp__tracker__comment"],"delivery":{},"delegated":false,"repeatable":false,"merges":false},"send":false}');
INSERT INTO "records" VALUES('default',20,1.79818330764275503158e+09,'Claimed','{"request":"a1","call":"call_3","attempt":"a4"}');
INSERT INTO "records" VALUES('default',21,1.79818330764278721807e+09,'Started','{"attempt":"a4","certificate":{"version":2,"reads":[{"artifact":"instructions","path":[],"use":"control"},{"artifact":"plan","path":[],"use":"data"},{"artifact":"tracker","path":["issues","1","comments"],"use":"data"}],"parents":[],"mode":"coarse"},"labels":{"kind":"write","turn":1,"server":"tracker","tool":"close","parents":["a1","a3"],"coarse":false}}');
INSERT INTO "records" VALUES('default',22,1.79818330764282250408e+09,'Finished','{"attempt":"a4","error":null}');
INSERT INTO "records" VALUES('default',23,1.79818330764290285105e+09,'Proposed','{"effect":"e2","attempt":"a4","write":{"server":"tracker","tool":"close","arguments":{"id":1},"kind":"staged","reads":[{"artifact":"tracker","path":["issues","1","comments"],"use":"data"}],"writes":[{"artifact":"tracker","path":["issues","1","state"],"use":"data"}],"needs_approval":false,"names":["close","tracker.close","tracker_close","mcp__tracker__close"],"delivery":{},"delegated":false,"repeatable":false,"merges":false},"send":false}');
INSERT INTO "records" VALUES('default',24,1.79818330764790534968e+09,'Claimed','{"request":"a1","call":"call_4","attempt":"a5"}');
INSERT INTO "records" VALUES('default',25,1.79818330764793539045e+09,'Started','{"attempt":"a5","certificate":{"version":2,"reads":[{"artifact":"instructions","path":[],"use":"control"},{"artifact":"plan","path":[],"use":"data"}],"parents":[],"mode":"coarse"},"labels":{"kind":"write","turn":1,"server":"tracker","tool":"add_label","parents":["a1"],"coarse":false}}');
INSERT INTO "records" VALUES('default',26,1.79818330764796757694e+09,'Finished','{"attempt":"a5","error":null}');
INSERT INTO "records" VALUES('default',27,1.79818330764812827106e+09,'Proposed','{"effect":"e3","attempt":"a5","write":{"server":"tracker","tool":"add_label","arguments":{"id":2,"label":"bug"},"kind":"undoable","reads":[],"writes":[{"artifact":"tracker","path":["issues","2","labels","bug"],"use":"data"}],"needs_approval":false,"names":["add_label","tracker.add_label","tracker_add_label","mcp__tracker__add_label"],"delivery":{"undo":{"tool":"remove_label","args":{"id":"{id}","label":"{label}"},"when":{}}},"delegated":false,"repeatable":false,"merges":false},"send":true}');
INSERT INTO "records" VALUES('default',28,1.79818330765278315544e+09,'Settled','{"effect":"e3","outcome":"succeed","result":{"content":[{"type":"text","text":"add_label {\"id\": 2, \"label\": \"bug\"}"}]},"reason":null,"trace":null,"recall":"as_declared"}');
INSERT INTO "records" VALUES('default',29,1.79818330765768289564e+09,'Claimed','{"request":"a1","call":"call_5","attempt":"a6"}');
INSERT INTO "records" VALUES('default',30,1.79818330765771675107e+09,'Started','{"attempt":"a6","certificate":{"version":2,"reads":[{"artifact":"instructions","path":[],"use":"control"},{"artifact":"plan","path":[],"use":"data"},{"artifact":"tracker","path":["issues","3"],"use":"data"}],"parents":[],"mode":"coarse"},"labels":{"kind":"write","turn":1,"server":"tracker","tool":"notify","parents":["a1"],"coarse":false}}');
INSERT INTO "records" VALUES('default',31,1.79818330765775513647e+09,'Finished','{"attempt":"a6","error":null}');
INSERT INTO "records" VALUES('default',32,1.79818330765787267686e+09,'Proposed','{"effect":"e4","attempt":"a6","write":{"server":"tracker","tool":"notify","arguments":{"id":3},"kind":"immediate","reads":[{"artifact":"tracker","path":["issues","3"],"use":"data"}],"writes":[],"needs_approval":false,"names":["notify","tracker.notify","tracker_notify","mcp__tracker__notify"],"delivery":{},"delegated":false,"repeatable":false,"merges":false},"send":true}');
INSERT INTO "records" VALUES('default',33,1.79818330766184949877e+09,'Settled','{"effect":"e4","outcome":"succeed","result":{"content":[{"type":"text","text":"notify {\"id\": 3}"}]},"reason":null,"trace":null,"recall":"as_declared"}');
INSERT INTO "records" VALUES('default',34,1.79818330766621518133e+09,'Claimed','{"request":"a1","call":"call_6","attempt":"a7"}');
INSERT INTO "records" VALUES('default',35,1.79818330766624474522e+09,'Started','{"attempt":"a7","certificate":{"version":2,"reads":[{"artifact":"instructions","path":[],"use":"control"},{"artifact":"plan","path":[],"use":"data"}],"parents":[],"mode":"coarse"},"labels":{"kind":"write","turn":1,"server":"tracker","tool":"comment","parents":["a1"],"coarse":false}}');
INSERT INTO "records" VALUES('default',36,1.79818330766627478599e+09,'Finished','{"attempt":"a7","error":null}');
INSERT INTO "records" VALUES('default',37,1.79818330766634917254e+09,'Proposed','{"effect":"e5","attempt":"a7","write":{"server":"tracker","tool":"comment","arguments":{"id":4,"body":"Fixed."},"kind":"staged","reads":[],"writes":[{"artifact":"tracker","path":["issues","4","comments"],"use":"data"}],"needs_approval":false,"names":["comment","tracker.comment","tracker_comment","mcp__tracker__comment"],"delivery":{},"delegated":false,"repeatable":false,"merges":false},"send":false}');
INSERT INTO "records" VALUES('default',38,1.79818330766996407506e+09,'Revised','{"revision":{"id":"@3","version":3,"op":"replace","artifact":"instructions","delta":[{"artifact":"instructions","path":[],"use":"data"}],"value":null,"text":"not issue 2, and half an emoji \ud83d","about":[],"forbid":null,"lift":null}}');
INSERT INTO "records" VALUES('default',39,1.79818330767248106007e+09,'Started','{"attempt":"a8","certificate":{"version":3,"reads":[],"parents":[],"mode":"complete"},"labels":{"kind":"review","turn":1}}');
INSERT INTO "records" VALUES('default',40,1.79818330767538642886e+09,'Labelled','{"attempt":"a8","labels":{"usage":{"prompt_tokens":30,"completion_tokens":5,"cached_tokens":0}}}');
INSERT INTO "records" VALUES('default',41,1.79818330767541480069e+09,'Finished','{"attempt":"a8","error":null}');
INSERT INTO "records" VALUES('default',42,1.79818330767572784421e+09,'Judged','{"by":"model","version":3,"keep":["e1","e2","e5"],"drop":["e3"],"restore":[]}');
INSERT INTO "records" VALUES('default',43,1.79818330767754054068e+09,'Sending','{"effect":"e3","undo":true,"hand_over":false}');
INSERT INTO "records" VALUES('default',44,1.79818330768158411974e+09,'Settled','{"effect":"e3","outcome":"succeed","result":{"content":[{"type":"text","text":"remove_label {\"id\": 2, \"label\": \"bug\"}"}]},"reason":null,"trace":null,"recall":"as_declared"}');
INSERT INTO "records" VALUES('default',45,1.79818330768487167356e+09,'Revised','{"revision":{"id":"@4","version":4,"op":"control","artifact":"instructions","delta":[],"value":null,"text":"","about":[],"forbid":"merge","lift":null}}');
INSERT INTO "records" VALUES('default',46,1.79818330769103693969e+09,'Placed','{"notice":"revision-3","anchor":"cbebe09d8ae1d5eaacad3122","message":{"role":"user","text":"[revise-proxy] The user corrects you:\nnot issue 2, and half an emoji \ud83d","call_ids":[]}}');
INSERT INTO "records" VALUES('default',47,1.79818330769108605379e+09,'Placed','{"notice":"revision-4","anchor":"cbebe09d8ae1d5eaacad3122","message":{"role":"user","text":"[revise-proxy] The user has forbidden `merge`. Such calls will be refused.","call_ids":[]}}');
INSERT INTO "records" VALUES('default',48,1.79818330769108891491e+09,'Placed','{"notice":"note-8","anchor":"cbebe09d8ae1d5eaacad3122","message":{"role":"user","text":"[revise-proxy] Where your earlier calls stand:\n- e1 tracker.comment {\"id\": 1, \"body\": \"Fixed.\"}: still staged, and will be sent; do not repeat it\n- e2 tracker.close {\"id\": 1}: still staged, and will be sent; do not repeat it\n- e3 tracker.add_label {\"id\": 2, \"label\": \"bug\"}: undone\n- e5 tracker.comment {\"id\": 4, \"body\": \"Fixed.\"}: still staged, and will be sent; do not repeat it\nAnswer the user if they asked something, then carry on with the rest of the task.","call_ids":[]}}');
INSERT INTO "records" VALUES('default',49,1.79818330769109272957e+09,'Told','{"version":4,"changes":10,"edits":0}');
INSERT INTO "records" VALUES('default',50,1.79818330769109916691e+09,'Started','{"attempt":"a9","certificate":{"version":4,"reads":[{"artifact":"instructions","path":[],"use":"control"},{"artifact":"plan","path":[],"use":"data"}],"parents":[],"mode":"coarse"},"labels":{"kind":"model","turn":1,"thread":"main","parents":["a1","a2","a3","a4","a5","a6","a7"]}}');
INSERT INTO "records" VALUES('default',51,1.79818330769113731383e+09,'Asked','{"attempt":"a9","thread":"main","version":4,"answered":["call_5","call_1","call_6","call_3","call_2","call_4"]}');
INSERT INTO "records" VALUES('default',52,1.7981833076929693222e+09,'Labelled','{"attempt":"a9","labels":{"usage":{"prompt_tokens":30,"completion_tokens":5,"cached_tokens":0}}}');
INSERT INTO "records" VALUES('default',53,1.7981833076929924488e+09,'Finished','{"attempt":"a9","error":null}');
INSERT INTO "records" VALUES('default',54,1.79818330769302320475e+09,'Released','{"attempt":"a9","thread":"main","version":4,"anchor":"cbebe09d8ae1d5eaacad3122","calls":[]}');
INSERT INTO "records" VALUES('default',55,1.79818330769307231902e+09,'Closing','{"anchor":"cbebe09d8ae1d5eaacad3122","attempt":"a9","version":4,"text":"Done.","effects":["e1","e2","e5"]}');
INSERT INTO "records" VALUES('default',56,1.79818330769316220285e+09,'Sending','{"effect":"e1","undo":false,"hand_over":false}');
INSERT INTO "records" VALUES('default',57,1.79818330770032787325e+09,'Settled','{"effect":"e1","outcome":"succeed","result":{"content":[{"type":"text","text":"comment {\"id\": 1, \"body\": \"Fixed.\"}"}]},"reason":null,"trace":null,"recall":"as_declared"}');
INSERT INTO "records" VALUES('default',58,1.79818330770186138147e+09,'Sending','{"effect":"e2","undo":false,"hand_over":false}');
INSERT INTO "records" VALUES('default',59,1.79818330770567369461e+09,'Settled','{"effect":"e2","outcome":"succeed","result":{"content":[{"type":"text","text":"close {\"id\": 1}"}]},"reason":null,"trace":null,"recall":"as_declared"}');
INSERT INTO "records" VALUES('default',60,1.79818330770698285104e+09,'Sending','{"effect":"e5","undo":false,"hand_over":false}');
INSERT INTO "records" VALUES('default',61,1.79818330771022439002e+09,'Settled','{"effect":"e5","outcome":"succeed","result":{"content":[{"type":"text","text":"comment {\"id\": 4, \"body\": \"Fixed.\"}"}]},"reason":null,"trace":null,"recall":"as_declared"}');
INSERT INTO "records" VALUES('default',62,1.7981833077116689682e+09,'Sealed','{}');
INSERT INTO "records" VALUES('default',63,1.79818330771171045303e+09,'TurnClosed','{}');
INSERT INTO "records" VALUES('default',64,1.79818330771186661717e+09,'Answered','{}');
INSERT INTO "records" VALUES('unfinished',1,1.79818330771670460699e+09,'TurnOpened','{"by_user":true}');
INSERT INTO "records" VALUES('unfinished',2,1.79818330771675062183e+09,'Heard','{"root":"cc2b598fa5dfaf57f0eb06d7","has_tools":true,"marks":["cc2b598fa5dfaf57f0eb06d7","442446b4c0f60c3f61d5c96c"],"starts_over":false}');
INSERT INTO "records" VALUES('unfinished',3,1.79818330771703147885e+09,'Started','{"attempt":"a1","certificate":{"version":0,"reads":[{"artifact":"instructions","path":[],"use":"control"}],"parents":[],"mode":"complete"},"labels":{"kind":"model","turn":1,"thread":"main","parents":[]}}');
INSERT INTO "records" VALUES('unfinished',4,1.79818330771706318856e+09,'Asked','{"attempt":"a1","thread":"main","version":0,"answered":[]}');
INSERT INTO "records" VALUES('unfinished',5,1.79818330771898078918e+09,'Labelled','{"attempt":"a1","labels":{"usage":{"prompt_tokens":30,"completion_tokens":5,"cached_tokens":0}}}');
INSERT INTO "records" VALUES('unfinished',6,1.7981833077190036773e+09,'Finished','{"attempt":"a1","error":null}');
INSERT INTO "records" VALUES('unfinished',7,1.79818330771903181074e+09,'Released','{"attempt":"a1","thread":"main","version":0,"anchor":"cc2b598fa5dfaf57f0eb06d7","calls":[{"id":"call_7","name":"comment","arguments":{"id":7,"body":"Fixed."},"item":""},{"id":"call_8","name":"comment","arguments":{"id":8,"body":"Fixed."},"item":""},{"id":"call_9","name":"comment","arguments":{"id":9,"body":"Fixed."},"item":""}]}');
INSERT INTO "records" VALUES('unfinished',8,1.79818330777441978459e+09,'Claimed','{"request":"a1","call":"call_7","attempt":"a2"}');
INSERT INTO "records" VALUES('unfinished',9,1.79818330777452158931e+09,'Started','{"attempt":"a2","certificate":{"version":0,"reads":[{"artifact":"instructions","path":[],"use":"control"}],"parents":[],"mode":"complete"},"labels":{"kind":"write","turn":1,"server":"tracker","tool":"comment","parents":["a1"],"coarse":false}}');
INSERT INTO "records" VALUES('unfinished',10,1.79818330777454614636e+09,'Finished','{"attempt":"a2","error":null}');
INSERT INTO "records" VALUES('unfinished',11,1.7981833077746226788e+09,'Proposed','{"effect":"e1","attempt":"a2","write":{"server":"tracker","tool":"comment","arguments":{"id":7,"body":"Fixed."},"kind":"staged","reads":[],"writes":[{"artifact":"tracker","path":["issues","7","comments"],"use":"data"}],"needs_approval":false,"names":["comment","tracker.comment","tracker_comment","mcp__tracker__comment"],"delivery":{},"delegated":false,"repeatable":false,"merges":false},"send":false}');
INSERT INTO "records" VALUES('unfinished',12,1.79818330777932262418e+09,'Claimed','{"request":"a1","call":"call_8","attempt":"a3"}');
INSERT INTO "records" VALUES('unfinished',13,1.79818330777935361862e+09,'Started','{"attempt":"a3","certificate":{"version":0,"reads":[{"artifact":"instructions","path":[],"use":"control"}],"parents":[],"mode":"complete"},"labels":{"kind":"write","turn":1,"server":"tracker","tool":"comment","parents":["a1"],"coarse":false}}');
INSERT INTO "records" VALUES('unfinished',14,1.79818330777937960629e+09,'Finished','{"attempt":"a3","error":null}');
INSERT INTO "records" VALUES('unfinished',15,1.79818330777945351601e+09,'Proposed','{"effect":"e2","attempt":"a3","write":{"server":"tracker","tool":"comment","arguments":{"id":8,"body":"Fixed."},"kind":"staged","reads":[],"writes":[{"artifact":"tracker","path":["issues","8","comments"],"use":"data"}],"needs_approval":false,"names":["comment","tracker.comment","tracker_comment","mcp__tracker__comment"],"delivery":{},"delegated":false,"repeatable":false,"merges":false},"send":false}');
INSERT INTO "records" VALUES('unfinished',16,1.79818330778439474109e+09,'Claimed','{"request":"a1","call":"call_9","attempt":"a4"}');
INSERT INTO "records" VALUES('unfinished',17,1.79818330778442358975e+09,'Started','{"attempt":"a4","certificate":{"version":0,"reads":[{"artifact":"instructions","path":[],"use":"control"}],"parents":[],"mode":"complete"},"labels":{"kind":"write","turn":1,"server":"tracker","tool":"comment","parents":["a1"],"coarse":false}}');
INSERT INTO "records" VALUES('unfinished',18,1.79818330778444576264e+09,'Finished','{"attempt":"a4","error":null}');
INSERT INTO "records" VALUES('unfinished',19,1.79818330778454160689e+09,'Proposed','{"effect":"e3","attempt":"a4","write":{"server":"tracker","tool":"comment","arguments":{"id":9,"body":"Fixed."},"kind":"staged","reads":[],"writes":[{"artifact":"tracker","path":["issues","9","comments"],"use":"data"}],"needs_approval":false,"names":["comment","tracker.comment","tracker_comment","mcp__tracker__comment"],"delivery":{},"delegated":false,"repeatable":false,"merges":false},"send":false}');
INSERT INTO "records" VALUES('unfinished',20,1.79818330778821492193e+09,'Sending','{"effect":"e1","undo":false,"hand_over":false}');
INSERT INTO "records" VALUES('unfinished',21,1.79818330779188656799e+09,'Settled','{"effect":"e1","outcome":"lose","result":null,"reason":"the server `tracker` closed the connection","trace":null,"recall":"as_declared"}');
INSERT INTO "records" VALUES('unfinished',22,1.79818330779512381553e+09,'Revised','{"revision":{"id":"@1","version":1,"op":"cancel","artifact":"instructions","delta":[{"artifact":"instructions","path":[],"use":"data"}],"value":null,"text":"","about":[],"forbid":null,"lift":null}}');
CREATE TABLE sessions (
	session TEXT NOT NULL, 
	tenant TEXT NOT NULL, 
	updated_at DOUBLE NOT NULL, 
	unfinished BOOLEAN NOT NULL, 
	fence TEXT, 
	expires_at DOUBLE, 
	wanted BOOLEAN DEFAULT false NOT NULL, 
	PRIMARY KEY (session)
);
INSERT INTO "sessions" VALUES('default','',1.79818330771186661717e+09,true,NULL,NULL,false);
INSERT INTO "sessions" VALUES('unfinished','',1.79818330779512381553e+09,true,NULL,NULL,false);
CREATE INDEX ix_sessions_tenant ON sessions (tenant);
COMMIT;
