// compile.js FILE.ksy: prints its decoder in Python. The compiler's package has no command of its own.
const fs = require("fs");
const yaml = require("js-yaml");
const Compiler = require("kaitai-struct-compiler");

const ksy = yaml.load(fs.readFileSync(process.argv[2], "utf8"));
new Compiler().compile("python", ksy, null, false).then(
  (files) => process.stdout.write(files[`${ksy.meta.id}.py`]),
  (error) => {
    console.error(String(error));
    process.exitCode = 1;
  },
);
