PRAGMA application_id = 1382444131;
PRAGMA user_version = 3;
BEGIN TRANSACTION;
CREATE TABLE activations (
        id INTEGER PRIMARY KEY,
        antenna TEXT NOT NULL,
        emulated INTEGER NOT NULL,
        calibration INTEGER REFERENCES calibrations,
        time REAL NOT NULL
    );
INSERT INTO "activations" VALUES(1,'91e9a454cbeb1be1be206c95341c2b7edde9286d1c2722c1e4784ffd6be9a3de',1,1,1.79817511103764295574e+09);
CREATE TABLE bench_files (
        sha256 TEXT PRIMARY KEY,
        text TEXT NOT NULL
    );
INSERT INTO "bench_files" VALUES('183a0ed5d3de7e07385beb0e9dc03b46980a35df7345b2addbd7196a5b65adfe','# The bench of the stores and the calibration beside it. None of these files is ever edited.
format = 1
name = "kept"

[antenna]
frequency_ghz = 7.0
lattice = { kind = "rectangular", pitch_mm = 20.0, columns = 3, rows = 3 }
feed = { position_mm = [0.0, 0.0, 80.0], q = 4.0 }

[cell]
kind = "rotation"
step_deg = 1.0

[[boards]]
driver = "reflectra"
port = "/dev/reflectra-1"

[motion]
current_budget_a = 3.0

[emulator]
speed = 2000

[beams.left]
steer = { theta_deg = 20, phi_deg = 180 }
');
CREATE TABLE calibrations (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        run INTEGER REFERENCES runs,
        refitted INTEGER NOT NULL,
        antenna TEXT NOT NULL,
        emulated INTEGER NOT NULL,
        method TEXT NOT NULL,
        repeats INTEGER NOT NULL,
        note TEXT NOT NULL,
        created REAL NOT NULL,
        report TEXT NOT NULL,
        file TEXT NOT NULL
    );
INSERT INTO "calibrations" VALUES(1,2,0,'91e9a454cbeb1be1be206c95341c2b7edde9286d1c2722c1e4784ffd6be9a3de',1,'random',1,'',1.79817511064826130872e+09,'{"method": "random", "states": 34, "held_out_states": 8, "directions": 1, "readings_left_out": 0, "held_out_error_db": -35.88420881226625, "fit_error_db": -41.908681395728784, "cross_held_out_error_db": null, "drift_db": 0.041539927357871737, "drift_deg": 0.5493033320232517, "outliers": [], "usable": true, "warnings": [], "coupling_db": null, "setup": null, "dead": [], "stuck": [], "reversed": [], "swapped": [], "weak": [], "cells": [{"element": 1, "gain_db": -0.0536957728314644, "phase_offset_deg": 0.7507260382400953, "confidence": 0.9982473239470291, "status": "ok"}, {"element": 2, "gain_db": -1.452374956558926e-05, "phase_offset_deg": -2.938087541995739, "confidence": 0.9987295624667475, "status": "ok"}, {"element": 3, "gain_db": 0.019892165845681903, "phase_offset_deg": 3.9162807371079844, "confidence": 0.9982503961051746, "status": "ok"}, {"element": 4, "gain_db": 0.018225122214434203, "phase_offset_deg": -0.843429749908888, "confidence": 0.9987294162420471, "status": "ok"}, {"element": 5, "gain_db": 0.014122028715093451, "phase_offset_deg": -7.063443032510536, "confidence": 0.9990884116023555, "status": "ok"}, {"element": 6, "gain_db": -0.07199619192934537, "phase_offset_deg": 1.7472398350221345, "confidence": 0.9987322970092923, "status": "ok"}, {"element": 7, "gain_db": -0.04584184886846681, "phase_offset_deg": 10.693148249813232, "confidence": 0.9982640534809791, "status": "ok"}, {"element": 8, "gain_db": -0.029111346599862926, "phase_offset_deg": 7.041500473954841, "confidence": 0.9987292986741414, "status": "ok"}, {"element": 9, "gain_db": 0.05569633136512363, "phase_offset_deg": -8.519550334772534, "confidence": 0.9982594045976139, "status": "ok"}]}','{"kind": "reflectra calibration", "format": 1, "report": {"method": "random", "states": 34, "held_out_states": 8, "directions": 1, "readings_left_out": 0, "held_out_error_db": -35.88420881226625, "fit_error_db": -41.908681395728784, "cross_held_out_error_db": null, "drift_db": 0.041539927357871737, "drift_deg": 0.5493033320232517, "outliers": [], "usable": true, "warnings": [], "coupling_db": null, "setup": null, "dead": [], "stuck": [], "reversed": [], "swapped": [], "weak": [], "cells": [{"element": 1, "gain_db": -0.0536957728314644, "phase_offset_deg": 0.7507260382400953, "confidence": 0.9982473239470291, "status": "ok"}, {"element": 2, "gain_db": -1.452374956558926e-05, "phase_offset_deg": -2.938087541995739, "confidence": 0.9987295624667475, "status": "ok"}, {"element": 3, "gain_db": 0.019892165845681903, "phase_offset_deg": 3.9162807371079844, "confidence": 0.9982503961051746, "status": "ok"}, {"element": 4, "gain_db": 0.018225122214434203, "phase_offset_deg": -0.843429749908888, "confidence": 0.9987294162420471, "status": "ok"}, {"element": 5, "gain_db": 0.014122028715093451, "phase_offset_deg": -7.063443032510536, "confidence": 0.9990884116023555, "status": "ok"}, {"element": 6, "gain_db": -0.07199619192934537, "phase_offset_deg": 1.7472398350221345, "confidence": 0.9987322970092923, "status": "ok"}, {"element": 7, "gain_db": -0.04584184886846681, "phase_offset_deg": 10.693148249813232, "confidence": 0.9982640534809791, "status": "ok"}, {"element": 8, "gain_db": -0.029111346599862926, "phase_offset_deg": 7.041500473954841, "confidence": 0.9987292986741414, "status": "ok"}, {"element": 9, "gain_db": 0.05569633136512363, "phase_offset_deg": -8.519550334772534, "confidence": 0.9982594045976139, "status": "ok"}]}, "antenna": {"frequency_ghz": 7.0, "lattice": {"kind": "rectangular", "pitch_mm": 20.0, "columns": 3, "rows": 3, "outline": "rectangle"}, "feed": {"position_mm": [0.0, 0.0, 80.0], "q": 4.0}, "polarization": "rhcp"}, "hand": 1, "setup": {"feed_shift_m": [0.0, 0.0, 0.0], "turn_rad": [0.0, 0.0, 0.0], "nearness_per_m": 0.0, "pivot_m": 0.0}, "source": [0, 1, 2, 3, 4, 5, 6, 7, 8], "reversed": [false, false, false, false, false, false, false, false, false], "directions": {"shape": [1], "data": "AAAAAAAAAAAAAAAAAAAAAA=="}, "scale": {"shape": [1, 1], "data": "YQSvlXvq7z90BTzI31ehPw=="}, "fixed": {"shape": [1, 1, 1], "data": "5cc0zBgUcr96yE90uiF1vw=="}, "gains": {"shape": [1, 1, 1, 1], "data": "AQAAAAAA8D9ItkgsDgZgvA=="}, "cells": {"shape": [1, 9], "data": "hyEDltDM7z+YNQ6gBquKPxq5MM039e8/l/KZ9VI+qr81aIQTnP/vP+oGYadKhrE/wHp8oSgI8D/60yl9xzWOvwaWSWsOz+8/IvlwyvaHv79kuijUmbjvP9M2rCvj9p4/EM8ukl9H7z84PqWTEaDHP7RcgmwCp+8/bZVwqA9Hvz9F+/+QuNnvP4D2O3m0FcO/"}, "residue": {"shape": [1, 1, 1, 9], "data": "AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA"}, "coupling": {"shape": [1, 0], "data": ""}}');
CREATE TABLE codebook (
        name TEXT PRIMARY KEY,
        place INTEGER NOT NULL,
        bench TEXT NOT NULL,
        fingerprint TEXT NOT NULL,
        calibration INTEGER,
        calibrated INTEGER NOT NULL,
        brief TEXT NOT NULL,
        beam_table TEXT NOT NULL,
        solution TEXT NOT NULL
    );
INSERT INTO "codebook" VALUES('book',0,'455c7d4a325ee8b8c613220a95cbb9446b51bb75f882c4e768e3df62783869be','5d88bc229b22ab8a585081c042159f9cda2bd4adfaa307126434255994b8fbc0',1,1,'{"met": true, "gain_dbi": 11.129943726879576, "theta_deg": 4.543677923589275, "phi_deg": 359.720964319, "margin_db": null, "cut_short": null}','{"steer": {"theta_deg": 5, "phi_deg": 0}}','{"settings": [118.0, 103.0, 102.0, 109.0, 94.0, 93.0, 113.0, 98.0, 108.0], "phase_deg": [236.0, 206.0, 204.0, 218.0, 188.0, 186.0, 226.0, 196.0, 216.0], "aim": [0.08715574274765817, 0.0], "amplitude": null, "geometry": null, "report": {"met": true, "elements": 9, "frequency_ghz": 7.0, "gain_dbi": 11.129943726879576, "theta_deg": 4.543677923589275, "phi_deg": 359.720964319, "u": 0.07921810699588476, "v": -0.00038580246913580245, "sidelobe_db": -15.952048734068725, "widths": {"u_3db_uv": 0.6586127376688072, "u_3db_deg": 38.59595203997217, "u_10db_uv": 1.0960735334631453, "u_10db_deg": 66.81757858703557, "v_3db_uv": 0.6588947148321225, "v_3db_deg": 38.47047619552193, "v_10db_uv": 1.0966036882772165, "v_10db_deg": 66.50119187022881}, "quantisation_loss_db": 0.00030109985769577463, "rounding_loss_db": 0.00030109985769577463, "steered_gain_dbi": 11.128325795310705, "pointing_error_deg": 0.4569107402129714, "margin_db": null, "limits": [], "warnings": [], "solver": "gradient", "cut_short": null, "continued": false}}');
CREATE TABLE commands (
        number INTEGER PRIMARY KEY,
        id TEXT NOT NULL UNIQUE,
        reply TEXT
    );
INSERT INTO "commands" VALUES(1,'answered','{"id": "answered", "ok": true, "result": {}}');
INSERT INTO "commands" VALUES(2,'cut off',NULL);
CREATE TABLE definitions (
        name TEXT PRIMARY KEY,
        beam_table TEXT NOT NULL,
        overrides TEXT
    );
INSERT INTO "definitions" VALUES('up','{"steer": {"theta_deg": 10.0, "phi_deg": 90.0}}',NULL);
CREATE TABLE held_solutions (
        name TEXT NOT NULL,
        fingerprint TEXT NOT NULL,
        calibration INTEGER,
        refined TEXT NOT NULL, wiring TEXT,
        PRIMARY KEY (name, fingerprint)
    );
INSERT INTO "held_solutions" VALUES('left','a1a226f76cbbbc29ea41e0513364e5f378812fd6ff30fb105ffe3e53b703daac',NULL,'null','837390a4e98a641c0d8e74ba63a56d2d02339484e5e98bcaa278fc23b968a078');
INSERT INTO "held_solutions" VALUES('up','ee240540a75cce48866d81c318ae11f39d5231f57e34e4ad45645b4409e82f52',1,'null','837390a4e98a641c0d8e74ba63a56d2d02339484e5e98bcaa278fc23b968a078');
CREATE TABLE log (
        id INTEGER PRIMARY KEY,
        time REAL NOT NULL,
        who TEXT NOT NULL,
        action TEXT NOT NULL,
        subject TEXT,
        error TEXT
    );
INSERT INTO "log" VALUES(1,1.79817510891855478283e+09,'maker','run','1',NULL);
INSERT INTO "log" VALUES(2,1.79817511003124475476e+09,'maker','run','2',NULL);
INSERT INTO "log" VALUES(3,1.79817511104005050659e+09,'run 2','activate','1',NULL);
INSERT INTO "log" VALUES(4,1.79817511116392779349e+09,'maker','define','up',NULL);
INSERT INTO "log" VALUES(5,1.79817511121209955217e+09,'maker','run','3','the service ended before the run did');
CREATE TABLE readings (
        run INTEGER NOT NULL REFERENCES runs,
        point INTEGER NOT NULL,
        sample INTEGER NOT NULL,
        state INTEGER NOT NULL,
        theta_deg REAL NOT NULL,
        phi_deg REAL NOT NULL,
        time REAL NOT NULL,
        frequency_hz REAL NOT NULL,
        re REAL NOT NULL,
        im REAL,
        cross_re REAL,
        cross_im REAL,
        PRIMARY KEY (run, point, sample)
    ) WITHOUT ROWID;
INSERT INTO "readings" VALUES(1,1,0,0,-40.0,0.0,1798175109.99186,7000000000.0,-0.219816412573,2.36168208388,NULL,NULL);
INSERT INTO "readings" VALUES(1,2,0,0,-20.0,0.0,1.79817510999639511111e+09,7000000000.0,-0.338760695008,3.47609906321,NULL,NULL);
INSERT INTO "readings" VALUES(1,3,0,0,0.0,0.0,1.79817511000044870372e+09,7000000000.0,-0.258034770673,2.59184804068,NULL,NULL);
INSERT INTO "readings" VALUES(1,4,0,0,20.0,0.0,1.79817511000441908842e+09,7000000000.0,-0.00272775315144,0.41145898748,NULL,NULL);
INSERT INTO "readings" VALUES(1,5,0,0,40.0,0.0,1.7981751100081758499e+09,7000000000.0,0.105771535048,-0.733349196578,NULL,NULL);
INSERT INTO "readings" VALUES(2,1,0,0,0.0,0.0,1.79817511004099226e+09,7000000000.0,3.58319355657,0.15407443621,NULL,NULL);
INSERT INTO "readings" VALUES(2,2,0,1,0.0,0.0,1.7981751100471739769e+09,7000000000.0,0.867319006316,0.199601968288,NULL,NULL);
INSERT INTO "readings" VALUES(2,3,0,2,0.0,0.0,1.79817511005252194406e+09,7000000000.0,0.826284745722,0.317715385061,NULL,NULL);
INSERT INTO "readings" VALUES(2,4,0,3,0.0,0.0,1.79817511005758070945e+09,7000000000.0,0.00744848687408,-0.594010737085,NULL,NULL);
INSERT INTO "readings" VALUES(2,5,0,4,0.0,0.0,1.79817511006226301195e+09,7000000000.0,-0.448796143112,-0.852168440609,NULL,NULL);
INSERT INTO "readings" VALUES(2,6,0,5,0.0,0.0,1.79817511006659030915e+09,7000000000.0,3.57514277637,0.149668152691,NULL,NULL);
INSERT INTO "readings" VALUES(2,7,0,6,0.0,0.0,1.79817511007042908667e+09,7000000000.0,-0.801271092093,0.534183883872,NULL,NULL);
INSERT INTO "readings" VALUES(2,8,0,7,0.0,0.0,1.79817511007386302947e+09,7000000000.0,0.604684127842,0.667600260867,NULL,NULL);
INSERT INTO "readings" VALUES(2,9,0,8,0.0,0.0,1.79817511007705783847e+09,7000000000.0,-0.580206165659,1.52151671085,NULL,NULL);
INSERT INTO "readings" VALUES(2,10,0,9,0.0,0.0,1.79817511008042669289e+09,7000000000.0,3.58679075853,0.133999449976,NULL,NULL);
INSERT INTO "readings" VALUES(2,11,0,10,0.0,0.0,1.7981751100835978985e+09,7000000000.0,-1.50145987471,0.547866696248,NULL,NULL);
INSERT INTO "readings" VALUES(2,12,0,11,0.0,0.0,1.79817511008664774893e+09,7000000000.0,-1.04067059897,-0.410355105213,NULL,NULL);
INSERT INTO "readings" VALUES(2,13,0,12,0.0,0.0,1.79817511008971357344e+09,7000000000.0,-0.735599207286,-1.32487763105,NULL,NULL);
INSERT INTO "readings" VALUES(2,14,0,13,0.0,0.0,1.79817511009318852423e+09,7000000000.0,2.69751503965,0.791071681563,NULL,NULL);
INSERT INTO "readings" VALUES(2,15,0,14,0.0,0.0,1.79817511009756970411e+09,7000000000.0,3.60050683494,0.151623031582,NULL,NULL);
INSERT INTO "readings" VALUES(2,16,0,15,0.0,0.0,1.79817511010214042656e+09,7000000000.0,-0.285115294974,-0.577758346776,NULL,NULL);
INSERT INTO "readings" VALUES(2,17,0,16,0.0,0.0,1.79817511010645937922e+09,7000000000.0,1.02810994094,-1.07122398629,NULL,NULL);
INSERT INTO "readings" VALUES(2,18,0,17,0.0,0.0,1.79817511011058497427e+09,7000000000.0,-0.223251726547,0.962904992003,NULL,NULL);
INSERT INTO "readings" VALUES(2,19,0,18,0.0,0.0,1.79817511011491823198e+09,7000000000.0,-0.655323553744,-0.0677107928083,NULL,NULL);
INSERT INTO "readings" VALUES(2,20,0,19,0.0,0.0,1.79817511011936855317e+09,7000000000.0,3.58429017485,0.119708053354,NULL,NULL);
INSERT INTO "readings" VALUES(2,21,0,20,0.0,0.0,1.79817511012357807154e+09,7000000000.0,-0.26108622991,-0.885453003151,NULL,NULL);
INSERT INTO "readings" VALUES(2,22,0,21,0.0,0.0,1.79817511013019132619e+09,7000000000.0,0.351482848538,-0.215956713176,NULL,NULL);
INSERT INTO "readings" VALUES(2,23,0,22,0.0,0.0,1.79817511013476347926e+09,7000000000.0,-0.159089288118,0.251278380301,NULL,NULL);
INSERT INTO "readings" VALUES(2,24,0,23,0.0,0.0,1.79817511013967537883e+09,7000000000.0,-0.311017261033,0.0952412576618,NULL,NULL);
INSERT INTO "readings" VALUES(2,25,0,24,0.0,0.0,1.79817511014403128627e+09,7000000000.0,3.58121911134,0.168217565562,NULL,NULL);
INSERT INTO "readings" VALUES(2,26,0,25,0.0,0.0,1.79817511014826154707e+09,7000000000.0,1.71974109879,-0.338449596019,NULL,NULL);
INSERT INTO "readings" VALUES(2,27,0,26,0.0,0.0,1.79817511015278100969e+09,7000000000.0,0.252346829102,0.0403022488412,NULL,NULL);
INSERT INTO "readings" VALUES(2,28,0,27,0.0,0.0,1.79817511015703630447e+09,7000000000.0,-0.367406036777,0.11766460133,NULL,NULL);
INSERT INTO "readings" VALUES(2,29,0,28,0.0,0.0,1.79817511016159796715e+09,7000000000.0,3.57470485732,0.152683181246,NULL,NULL);
INSERT INTO "readings" VALUES(2,30,0,29,0.0,0.0,1.79817511016567301747e+09,7000000000.0,-0.108305703215,-0.494994001834,NULL,NULL);
INSERT INTO "readings" VALUES(2,31,0,30,0.0,0.0,1.79817511016951084136e+09,7000000000.0,-0.33086959368,0.677218702175,NULL,NULL);
INSERT INTO "readings" VALUES(2,32,0,31,0.0,0.0,1.79817511017330098157e+09,7000000000.0,1.70728014902,0.082303952073,NULL,NULL);
INSERT INTO "readings" VALUES(2,33,0,32,0.0,0.0,1.79817511017720961571e+09,7000000000.0,-1.40422324304,-1.37207690733,NULL,NULL);
INSERT INTO "readings" VALUES(2,34,0,33,0.0,0.0,1.79817511018117141721e+09,7000000000.0,3.57749648289,0.136177634234,NULL,NULL);
INSERT INTO "readings" VALUES(3,1,0,0,0.0,0.0,1.79817511121804308894e+09,7000000000.0,-1.91406167654,-2.69646789082,NULL,NULL);
INSERT INTO "readings" VALUES(3,2,0,0,5.0,0.0,1.79817511122229909898e+09,7000000000.0,-1.8679087889,-2.64747163739,NULL,NULL);
CREATE TABLE run_outlines (
        run INTEGER PRIMARY KEY REFERENCES runs,
        directions TEXT NOT NULL,
        states INTEGER NOT NULL,
        stages INTEGER NOT NULL,
        repeats INTEGER NOT NULL,
        frequencies_hz TEXT,
        beam TEXT,
        calibration INTEGER,
        context TEXT NOT NULL,
        channels INTEGER NOT NULL
    );
INSERT INTO "run_outlines" VALUES(1,'[[-40.0, 0.0], [-20.0, 0.0], [0.0, 0.0], [20.0, 0.0], [40.0, 0.0]]',1,1,1,NULL,'left',NULL,'{}',1);
INSERT INTO "run_outlines" VALUES(2,'[[0.0, 0.0]]',34,1,1,NULL,NULL,NULL,'{"method": "random"}',1);
INSERT INTO "run_outlines" VALUES(3,'[[0.0, 0.0], [5.0, 0.0], [10.0, 0.0], [15.0, 0.0]]',1,1,1,NULL,'up',NULL,'{}',1);
CREATE TABLE run_states (
        run INTEGER NOT NULL REFERENCES runs,
        state INTEGER NOT NULL,
        stage INTEGER NOT NULL,
        settings TEXT,
        beam TEXT,
        fingerprint TEXT,
        calibration INTEGER,
        PRIMARY KEY (run, state)
    );
INSERT INTO "run_states" VALUES(1,0,0,'[14.0, 33.0, 72.0, 4.0, 23.0, 62.0, 14.0, 33.0, 72.0]','left','a1a226f76cbbbc29ea41e0513364e5f378812fd6ff30fb105ffe3e53b703daac',NULL);
INSERT INTO "run_states" VALUES(2,0,0,'[177.0, 167.0, 177.0, 167.0, 156.0, 167.0, 177.0, 167.0, 177.0]',NULL,NULL,NULL);
INSERT INTO "run_states" VALUES(2,1,0,'[87.0, 55.0, 11.0, 173.0, 175.0, 170.0, 122.0, 148.0, 103.0]',NULL,NULL,NULL);
INSERT INTO "run_states" VALUES(2,2,0,'[172.0, 136.0, 27.0, 170.0, 12.0, 93.0, 48.0, 149.0, 91.0]',NULL,NULL,NULL);
INSERT INTO "run_states" VALUES(2,3,0,'[53.0, 62.0, 5.0, 13.0, 116.0, 124.0, 106.0, 97.0, 172.0]',NULL,NULL,NULL);
INSERT INTO "run_states" VALUES(2,4,0,'[179.0, 112.0, 119.0, 107.0, 52.0, 31.0, 145.0, 131.0, 77.0]',NULL,NULL,NULL);
INSERT INTO "run_states" VALUES(2,5,0,'[177.0, 167.0, 177.0, 167.0, 156.0, 167.0, 177.0, 167.0, 177.0]',NULL,NULL,NULL);
INSERT INTO "run_states" VALUES(2,6,0,'[95.0, 146.0, 179.0, 57.0, 156.0, 71.0, 73.0, 42.0, 77.0]',NULL,NULL,NULL);
INSERT INTO "run_states" VALUES(2,7,0,'[172.0, 39.0, 93.0, 47.0, 133.0, 121.0, 34.0, 1.0, 23.0]',NULL,NULL,NULL);
INSERT INTO "run_states" VALUES(2,8,0,'[62.0, 35.0, 83.0, 118.0, 43.0, 13.0, 83.0, 2.0, 26.0]',NULL,NULL,NULL);
INSERT INTO "run_states" VALUES(2,9,0,'[177.0, 167.0, 177.0, 167.0, 156.0, 167.0, 177.0, 167.0, 177.0]',NULL,NULL,NULL);
INSERT INTO "run_states" VALUES(2,10,0,'[86.0, 47.0, 128.0, 47.0, 17.0, 69.0, 43.0, 103.0, 124.0]',NULL,NULL,NULL);
INSERT INTO "run_states" VALUES(2,11,0,'[87.0, 164.0, 81.0, 81.0, 76.0, 171.0, 19.0, 88.0, 128.0]',NULL,NULL,NULL);
INSERT INTO "run_states" VALUES(2,12,0,'[80.0, 104.0, 114.0, 74.0, 128.0, 98.0, 167.0, 13.0, 132.0]',NULL,NULL,NULL);
INSERT INTO "run_states" VALUES(2,13,0,'[177.0, 20.0, 179.0, 146.0, 174.0, 14.0, 164.0, 8.0, 157.0]',NULL,NULL,NULL);
INSERT INTO "run_states" VALUES(2,14,0,'[177.0, 167.0, 177.0, 167.0, 156.0, 167.0, 177.0, 167.0, 177.0]',NULL,NULL,NULL);
INSERT INTO "run_states" VALUES(2,15,0,'[148.0, 99.0, 62.0, 138.0, 144.0, 57.0, 87.0, 43.0, 167.0]',NULL,NULL,NULL);
INSERT INTO "run_states" VALUES(2,16,0,'[4.0, 137.0, 111.0, 25.0, 139.0, 7.0, 124.0, 94.0, 156.0]',NULL,NULL,NULL);
INSERT INTO "run_states" VALUES(2,17,0,'[175.0, 162.0, 11.0, 69.0, 82.0, 18.0, 89.0, 30.0, 64.0]',NULL,NULL,NULL);
INSERT INTO "run_states" VALUES(2,18,0,'[164.0, 47.0, 27.0, 79.0, 89.0, 91.0, 171.0, 109.0, 45.0]',NULL,NULL,NULL);
INSERT INTO "run_states" VALUES(2,19,0,'[177.0, 167.0, 177.0, 167.0, 156.0, 167.0, 177.0, 167.0, 177.0]',NULL,NULL,NULL);
INSERT INTO "run_states" VALUES(2,20,0,'[88.0, 151.0, 100.0, 157.0, 58.0, 98.0, 101.0, 150.0, 20.0]',NULL,NULL,NULL);
INSERT INTO "run_states" VALUES(2,21,0,'[65.0, 122.0, 14.0, 137.0, 78.0, 155.0, 2.0, 69.0, 17.0]',NULL,NULL,NULL);
INSERT INTO "run_states" VALUES(2,22,0,'[138.0, 46.0, 116.0, 162.0, 30.0, 142.0, 12.0, 64.0, 85.0]',NULL,NULL,NULL);
INSERT INTO "run_states" VALUES(2,23,0,'[88.0, 176.0, 140.0, 56.0, 49.0, 155.0, 159.0, 92.0, 62.0]',NULL,NULL,NULL);
INSERT INTO "run_states" VALUES(2,24,0,'[177.0, 167.0, 177.0, 167.0, 156.0, 167.0, 177.0, 167.0, 177.0]',NULL,NULL,NULL);
INSERT INTO "run_states" VALUES(2,25,0,'[179.0, 57.0, 33.0, 158.0, 146.0, 120.0, 173.0, 167.0, 135.0]',NULL,NULL,NULL);
INSERT INTO "run_states" VALUES(2,26,0,'[155.0, 44.0, 25.0, 121.0, 129.0, 30.0, 71.0, 164.0, 101.0]',NULL,NULL,NULL);
INSERT INTO "run_states" VALUES(2,27,0,'[104.0, 35.0, 95.0, 94.0, 16.0, 177.0, 103.0, 1.0, 139.0]',NULL,NULL,NULL);
INSERT INTO "run_states" VALUES(2,28,0,'[177.0, 167.0, 177.0, 167.0, 156.0, 167.0, 177.0, 167.0, 177.0]',NULL,NULL,NULL);
INSERT INTO "run_states" VALUES(2,29,0,'[176.0, 106.0, 58.0, 34.0, 121.0, 35.0, 104.0, 108.0, 173.0]',NULL,NULL,NULL);
INSERT INTO "run_states" VALUES(2,30,0,'[13.0, 90.0, 134.0, 32.0, 70.0, 11.0, 131.0, 16.0, 71.0]',NULL,NULL,NULL);
INSERT INTO "run_states" VALUES(2,31,0,'[157.0, 85.0, 164.0, 138.0, 165.0, 23.0, 13.0, 13.0, 156.0]',NULL,NULL,NULL);
INSERT INTO "run_states" VALUES(2,32,0,'[114.0, 89.0, 29.0, 121.0, 57.0, 128.0, 83.0, 91.0, 142.0]',NULL,NULL,NULL);
INSERT INTO "run_states" VALUES(2,33,0,'[177.0, 167.0, 177.0, 167.0, 156.0, 167.0, 177.0, 167.0, 177.0]',NULL,NULL,NULL);
INSERT INTO "run_states" VALUES(3,0,0,'[98.0, 90.0, 96.0, 103.0, 96.0, 102.0, 122.0, 114.0, 132.0]','up','ee240540a75cce48866d81c318ae11f39d5231f57e34e4ad45645b4409e82f52',1);
CREATE TABLE run_wirings (
        run INTEGER PRIMARY KEY REFERENCES runs,
        wiring TEXT NOT NULL
    );
INSERT INTO "run_wirings" VALUES(1,'837390a4e98a641c0d8e74ba63a56d2d02339484e5e98bcaa278fc23b968a078');
INSERT INTO "run_wirings" VALUES(2,'837390a4e98a641c0d8e74ba63a56d2d02339484e5e98bcaa278fc23b968a078');
INSERT INTO "run_wirings" VALUES(3,'837390a4e98a641c0d8e74ba63a56d2d02339484e5e98bcaa278fc23b968a078');
CREATE TABLE runs (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        kind TEXT NOT NULL,
        request TEXT NOT NULL,
        note TEXT NOT NULL,
        who TEXT NOT NULL,
        antenna TEXT NOT NULL,
        emulated INTEGER NOT NULL,
        beam TEXT,
        status TEXT NOT NULL,
        error TEXT,
        points_done INTEGER NOT NULL DEFAULT 0,
        points_total INTEGER NOT NULL,
        calibration INTEGER,
        result TEXT,
        estimate_s REAL NOT NULL DEFAULT 0,
        outer_loop TEXT NOT NULL DEFAULT 'cells',
        provenance TEXT NOT NULL DEFAULT '[]',
        created REAL NOT NULL,
        started REAL,
        finished REAL
    );
INSERT INTO "runs" VALUES(1,'scan','{"kind":"scan","theta_deg":[-40.0,-20.0,0.0,20.0,40.0],"phi_deg":0.0,"beam":"left","beams":null,"frequency_ghz":null,"repeats":1,"note":"it''s 20° left"}','it''s 20° left','maker','91e9a454cbeb1be1be206c95341c2b7edde9286d1c2722c1e4784ffd6be9a3de',1,'left','done',NULL,5,5,NULL,'null',0.034,'cells','[{"from_point": 1, "version": "0.1.0", "bench_sha256": "183a0ed5d3de7e07385beb0e9dc03b46980a35df7345b2addbd7196a5b65adfe", "firmware": {"1": "reflectra emulator"}, "receiver": "Reflectra,Emulated PNA,0,1", "turntable": "rotctld: Emulated turntable", "calibration": null}]',1.79817510891264796253e+09,1.79817510996719694136e+09,1.79817511000991702083e+09);
INSERT INTO "runs" VALUES(2,'calibration','{"kind":"calibration","method":null,"theta_deg":0.0,"phi_deg":null,"directions":null,"repeats":1,"seed":0,"activate":true,"note":""}','','maker','91e9a454cbeb1be1be206c95341c2b7edde9286d1c2722c1e4784ffd6be9a3de',1,NULL,'done',NULL,34,34,1,'{"method": "random", "states": 34, "held_out_states": 8, "directions": 1, "readings_left_out": 0, "held_out_error_db": -35.88420881226625, "fit_error_db": -41.908681395728784, "cross_held_out_error_db": null, "drift_db": 0.041539927357871737, "drift_deg": 0.5493033320232517, "outliers": [], "usable": true, "warnings": [], "coupling_db": null, "setup": null, "dead": [], "stuck": [], "reversed": [], "swapped": [], "weak": []}',0.214,'cells','[{"from_point": 1, "version": "0.1.0", "bench_sha256": "183a0ed5d3de7e07385beb0e9dc03b46980a35df7345b2addbd7196a5b65adfe", "firmware": {"1": "reflectra emulator"}, "receiver": "Reflectra,Emulated PNA,0,1", "turntable": "rotctld: Emulated turntable", "calibration": null}]',1.79817511002864789965e+09,1.79817511003362298007e+09,1.7981751110416359902e+09);
INSERT INTO "runs" VALUES(3,'scan','{"kind":"scan","theta_deg":[0.0,5.0,10.0,15.0],"phi_deg":0.0,"beam":"up","beams":null,"frequency_ghz":null,"repeats":1,"note":""}','','maker','91e9a454cbeb1be1be206c95341c2b7edde9286d1c2722c1e4784ffd6be9a3de',1,'up','interrupted',NULL,2,4,NULL,'null',0.027,'cells','[{"from_point": 1, "version": "0.1.0", "bench_sha256": "183a0ed5d3de7e07385beb0e9dc03b46980a35df7345b2addbd7196a5b65adfe", "firmware": {"1": "reflectra emulator"}, "receiver": "Reflectra,Emulated PNA,0,1", "turntable": "rotctld: Emulated turntable", "calibration": 1}]',1.79817511121098589895e+09,1.79817511121262097362e+09,NULL);
CREATE TABLE solutions (
        fingerprint TEXT PRIMARY KEY,
        solution TEXT NOT NULL
    );
INSERT INTO "solutions" VALUES('a1a226f76cbbbc29ea41e0513364e5f378812fd6ff30fb105ffe3e53b703daac','{"settings": [14.0, 33.0, 72.0, 4.0, 23.0, 62.0, 14.0, 33.0, 72.0], "phase_deg": [28.0, 66.0, 144.0, 8.0, 46.0, 124.0, 28.0, 66.0, 144.0], "aim": [-0.3420201433256687, 4.188538737676992e-17], "amplitude": null, "geometry": null, "report": {"met": true, "elements": 9, "frequency_ghz": 7.0, "gain_dbi": 10.89102848852859, "theta_deg": 18.240986671353898, "phi_deg": 180.0, "u": -0.31301440329218105, "v": 0.0, "sidelobe_db": -12.966561734646199, "widths": {"u_3db_uv": 0.6474124037125207, "u_3db_deg": 40.163706797677264, "u_10db_uv": 1.07319767782923, "u_10db_deg": 71.16053060390377, "v_3db_uv": 0.6561599626086078, "v_3db_deg": 38.30455907106849, "v_10db_uv": 1.092659524084116, "v_10db_deg": 66.23116366966678}, "quantisation_loss_db": 0.0002975807217016069, "rounding_loss_db": 0.0002975807217016069, "steered_gain_dbi": 10.868708224349808, "pointing_error_deg": 1.7590133286460952, "margin_db": null, "limits": [], "warnings": [], "solver": "gradient", "cut_short": null, "continued": false}}');
INSERT INTO "solutions" VALUES('ee240540a75cce48866d81c318ae11f39d5231f57e34e4ad45645b4409e82f52','{"settings": [98.0, 90.0, 96.0, 103.0, 96.0, 102.0, 122.0, 114.0, 132.0], "phase_deg": [196.0, 180.0, 192.0, 206.0, 192.0, 204.0, 244.0, 228.0, 264.0], "aim": [1.0632884247878856e-17, 0.17364817766693033], "amplitude": null, "geometry": null, "report": {"met": true, "elements": 9, "frequency_ghz": 7.0, "gain_dbi": 11.083429700439012, "theta_deg": 9.123651176596796, "phi_deg": 90.185873734, "u": -0.0005144032921810699, "v": 0.1585648148148148, "sidelobe_db": -14.589856572827342, "widths": {"u_3db_uv": 0.6585713434995777, "u_3db_deg": 38.450856142363804, "u_10db_uv": 1.096265078585347, "u_10db_deg": 66.47800098330198, "v_3db_uv": 0.6565045010645671, "v_3db_deg": 38.9049397396547, "v_10db_uv": 1.092222645661731, "v_10db_deg": 67.65104998464182}, "quantisation_loss_db": 0.0002267935372088914, "rounding_loss_db": 0.0002267935372088914, "steered_gain_dbi": 11.0775593656935, "pointing_error_deg": 0.8768914368040956, "margin_db": null, "limits": [], "warnings": [], "solver": "gradient", "cut_short": null, "continued": false}}');
CREATE TABLE verifications (
        run INTEGER NOT NULL UNIQUE REFERENCES runs,
        calibration INTEGER NOT NULL REFERENCES calibrations,
        verdict TEXT NOT NULL
    );
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('runs',3);
INSERT INTO "sqlite_sequence" VALUES('calibrations',1);
COMMIT;
